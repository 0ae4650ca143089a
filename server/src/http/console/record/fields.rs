//! The fields of a record's form, by the shape of each element.

use std::collections::BTreeMap;

use maud::{Markup, html};
use mdoc_core::encoding::from_any_base64;
use mdoc_core::{Element, Problem, Shape};

use super::draft::{Draft, Slot};
use super::entry::{Entry, Kind, shape_of};
use crate::http::console::frame::field::{Field, choice, id_of};
use crate::http::console::frame::widgets::hidden;
use crate::http::console::frame::words::{label, sentence};
use crate::http::console::holder::picture;

/// What is wrong, by the name of a field or of a group of them.
#[derive(Default)]
pub struct Faults {
    pub by_field: BTreeMap<String, String>,
    /// Those that are about no one element.
    pub others: Vec<String>,
}

impl Faults {
    /// A problem with a part of an element starts with the path to that part, as its field's name ends.
    pub fn add(&mut self, draft: &Draft, problem: &Problem) {
        let is_its_slot =
            |slot: &&Slot| slot.namespace == problem.namespace && slot.id == problem.element;
        let Some(slot) = draft.slots.iter().find(is_its_slot) else {
            return self.others.push(sentence(&problem.to_string()));
        };
        let in_part = problem.message.split_once(' ').and_then(|(path, rest)| {
            let name =
                format!("{}{}{path}", slot.name(), if path.starts_with('[') { "" } else { "." });
            has_part(&slot.entry, &slot.name(), slot.kind(), &name).then_some((name, rest))
        });
        let (name, rule) = in_part.unwrap_or((slot.name(), &problem.message));
        let known = self.by_field.entry(name).or_default();
        *known = format!("{known} {}", sentence(rule)).trim_start().to_owned();
    }

    pub fn is_empty(&self) -> bool {
        self.by_field.is_empty() && self.others.is_empty()
    }

    /// Each fault, with a link to its field.
    pub fn list(&self, draft: &Draft) -> Markup {
        html! {
            ul {
                @for slot in &draft.slots {
                    @for (name, fault) in self.of(slot) { li { a href={ "#" (id_of(name)) } { (label_of_part(slot, name)) } ": " (fault) } }
                }
                @if let Some(fault) = self.by_field.get("holder") { li { a href={ "#" (id_of("holder")) } { "Holder id" } ": " (fault) } }
                @for fault in &self.others { li { (fault) } }
            }
        }
    }

    fn of(&self, slot: &Slot) -> impl Iterator<Item = (&String, &String)> {
        let own = slot.name();
        self.by_field.iter().filter(move |(name, _)| is_within(name, &own))
    }
}

pub struct Fields<'a> {
    pub faults: &'a Faults,
    /// The list that has just been added to or removed from, which gets the focus back.
    pub touched: &'a str,
}

/// One field, or a group of them.
struct Part<'a> {
    name: String,
    label: String,
    hint: &'a str,
    kind: Kind<'a>,
    is_required: bool,
}

impl Fields<'_> {
    /// What is mandatory or has a value comes first, and the rest is folded away.
    pub fn of(&self, draft: &Draft, main_namespace: &str) -> Markup {
        let is_prominent = |slot: &&Slot| {
            slot.is_stored()
                || slot.is_required()
                    && draft.uses(&slot.namespace)
                    && slot.namespace == main_namespace
        };
        let (first, rest): (Vec<&Slot>, Vec<&Slot>) = draft.slots.iter().partition(is_prominent);
        let mut namespaces: Vec<&str> = rest.iter().map(|slot| slot.namespace.as_str()).collect();
        namespaces.dedup();
        let needs_eyes = |slot: &&&Slot| {
            !slot.entry.is_blank()
                || self.faults.of(slot).next().is_some()
                || is_within(self.touched, &slot.name())
        };
        html! {
            div.fields { @for slot in first { (self.slot(slot, draft, main_namespace)) } }
            @for namespace in namespaces {
                @let theirs: Vec<&&Slot> = rest.iter().filter(|slot| slot.namespace == namespace).collect();
                details open[theirs.iter().any(needs_eyes)] {
                    summary { "More fields" @if namespace != main_namespace { ", of " (namespace) } }
                    div.fields { @for slot in theirs { (self.slot(slot, draft, namespace)) } }
                }
            }
        }
    }

    fn slot(&self, slot: &Slot, draft: &Draft, plain_namespace: &str) -> Markup {
        let mut words = label(&slot.id);
        let about = slot
            .element
            .map_or("This document type no longer has it; empty it to go on", Element::about);
        let hint = if about.eq_ignore_ascii_case(&words) { "" } else { about };
        if slot.namespace != plain_namespace {
            words = format!("{words} ({})", slot.namespace);
        }
        let is_required = slot.is_required() && draft.uses(&slot.namespace);
        self.part(
            &Part { name: slot.name(), label: words, hint, kind: slot.kind(), is_required },
            &slot.entry,
        )
    }

    fn part(&self, part: &Part, entry: &Entry) -> Markup {
        match (entry, shape_of(part.kind)) {
            (Entry::List(all), Shape::Array(items)) => self.list(part, all, Some(items)),
            (Entry::Group(all), Shape::Map(members)) => {
                self.group(part, self.members(&part.name, members, all))
            }
            (Entry::Text(text), Shape::Image | Shape::Bytes) => self.file(part, text),
            (Entry::Text(text), _) => self.single(part, text),
            _ => html! {},
        }
    }

    fn list(&self, part: &Part, all: &[Entry], kind: Kind) -> Markup {
        let is_touched = self.touched == part.name;
        let item = |(index, entry): (usize, &Entry)| {
            let name = format!("{}[{index}]", part.name);
            let label = format!("{} {}", part.label, index + 1);
            let inner = Part {
                name: name.clone(),
                label: label.clone(),
                hint: "",
                kind,
                is_required: false,
            };
            html! {
                div.item tabindex=[is_touched.then_some("-1")] autofocus[is_touched && index + 1 == all.len()] {
                    (self.part(&inner, entry))
                    button.quiet name="remove" value=(name) formnovalidate { "Remove" span.unseen { " " (label) } }
                }
            }
        };
        self.group(part, html! {
            (hidden(&format!("{}#", part.name), &all.len().to_string()))
            @for each in all.iter().enumerate() { (item(each)) }
            p { button name="add" value=(part.name) formnovalidate autofocus[is_touched && all.is_empty()] { "Add to " (part.label.to_lowercase()) } }
        })
    }

    fn members(&self, name: &str, members: &[Element], all: &[Entry]) -> Markup {
        let member = |(member, entry): (&Element, &Entry)| {
            let name = format!("{name}.{}", member.id());
            let kind = Some(member.value_type());
            self.part(
                &Part {
                    name,
                    label: label(member.id()),
                    hint: member.about(),
                    kind,
                    is_required: false,
                },
                entry,
            )
        };
        html! { div.fields { @for each in members.iter().zip(all) { (member(each)) } } }
    }

    fn group(&self, part: &Part, content: Markup) -> Markup {
        html! {
            fieldset.whole id=(id_of(&part.name)) {
                legend { (part.label) }
                @if let Some(fault) = self.faults.by_field.get(&part.name) { p.error { (fault) } }
                @if !part.hint.is_empty() { p.hint { (part.hint) } }
                (content)
            }
        }
    }

    fn file(&self, part: &Part, encoded: &str) -> Markup {
        let is_picture = matches!(shape_of(part.kind), Shape::Image);
        let upload = format!("{}@{}", part.name, if is_picture { "picture" } else { "file" });
        let words = format!(
            "{} file for {}",
            if encoded.is_empty() { "A" } else { "Another" },
            part.label.to_lowercase()
        );
        let hint = if is_picture {
            "JPEG, PNG or JPEG 2000. A large picture is made smaller."
        } else {
            ""
        };
        let labelled = Part { name: part.name.clone(), label: marked(part), ..*part };
        self.group(&labelled, html! {
            (hidden(&part.name, encoded))
            div.record {
                @if !encoded.is_empty() { div.portrait { (picture(&part.label, &from_any_base64(encoded).unwrap_or_default())) } }
                div {
                    (Field::new(&upload, &words, "").hint(hint).input("file"))
                    @if !encoded.is_empty() && !part.is_required { (choice("checkbox", ("clear", &part.name), false, "Remove it")) }
                }
            }
        })
    }

    fn single(&self, part: &Part, text: &str) -> Markup {
        let words = marked(part);
        let fault = self.faults.by_field.get(&part.name).map(String::as_str);
        let field = Field::new(&part.name, &words, text).hint(part.hint).error(fault);
        let choices = part.kind.map(|kind| kind.choices()).unwrap_or_default();
        let is_day = text.is_empty()
            || text.len() == "2030-01-31".len()
                && text.parse::<jiff::civil::Date>().is_ok_and(|it| it.year() > 0);
        match shape_of(part.kind) {
            _ if !choices.is_empty() => field.select(
                [""].into_iter().chain(choices.iter().map(String::as_str)).map(|it| (it, it)),
            ),
            Shape::Bool => field.select([("", ""), ("true", "Yes"), ("false", "No")]),
            Shape::Flag => field.select([("", "No"), ("1", "Yes")]),
            Shape::Date | Shape::DateOrTime if is_day => field.input("date"),
            Shape::Time => field.hint("Such as 2030-01-31T12:00:00Z").input("text"),
            Shape::Any => field.lines(),
            _ if text.contains('\n') => field.lines(),
            _ => field.input("text"),
        }
    }
}

/// Such as "Driving privileges 1, vehicle category code".
fn label_of_part(slot: &Slot, name: &str) -> String {
    let path = name.strip_prefix(&slot.name()).unwrap_or_default();
    let steps = path.split(['[', ']', '.']).filter(|step| !step.is_empty());
    steps.fold(label(&slot.id), |words, step| match step.parse::<usize>() {
        Ok(index) => format!("{words} {}", index + 1),
        Err(_) => format!("{words}, {}", step.replace('_', " ")),
    })
}

fn marked(part: &Part) -> String {
    let needs_value = part.is_required && part.kind.is_none_or(|kind| !kind.takes_empty());
    format!("{}{}", part.label, if needs_value { " *" } else { "" })
}

fn has_part(entry: &Entry, name: &str, kind: Kind, wanted: &str) -> bool {
    name == wanted
        || match (entry, shape_of(kind)) {
            (Entry::List(all), Shape::Array(items)) => all
                .iter()
                .enumerate()
                .any(|(index, it)| has_part(it, &format!("{name}[{index}]"), Some(items), wanted)),
            (Entry::Group(all), Shape::Map(members)) => {
                (members.iter().zip(all)).any(|(it, entry)| {
                    has_part(entry, &format!("{name}.{}", it.id()), Some(it.value_type()), wanted)
                })
            }
            _ => false,
        }
}

fn is_within(name: &str, whole: &str) -> bool {
    name.strip_prefix(whole).is_some_and(|rest| rest.is_empty() || rest.starts_with(['[', '.']))
}
