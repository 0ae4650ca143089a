//! A form's field, with its label, its hint and its error.

use maud::{Markup, html};

use super::form::Form;

pub struct Field<'a> {
    name: &'a str,
    label: &'a str,
    value: &'a str,
    hint: &'a str,
    error: Option<&'a str>,
    is_required: bool,
}

impl<'a> Field<'a> {
    pub fn new(name: &'a str, label: &'a str, value: &'a str) -> Self {
        Self { name, label, value, hint: "", error: None, is_required: false }
    }

    /// With the value that a refused form had.
    pub fn of(form: &'a Form, name: &'a str, label: &'a str) -> Self {
        Self::new(name, label, form.get(name))
    }

    pub fn hint(self, hint: &'a str) -> Self {
        Self { hint, ..self }
    }

    pub fn error(self, error: Option<&'a str>) -> Self {
        Self { error, ..self }
    }

    pub fn required(self, is_required: bool) -> Self {
        Self { is_required, ..self }
    }

    pub fn input(&self, kind: &str) -> Markup {
        self.around(html! {
            input id=(id_of(self.name)) type=(kind) name=(self.name) value=[(kind != "file").then_some(self.value)]
                required[self.is_required] autocomplete="off" spellcheck="false"
                aria-describedby=[self.described_by()] aria-invalid=[self.error.map(|_| "true")];
        })
    }

    pub fn lines(&self) -> Markup {
        self.around(html! {
            textarea id=(id_of(self.name)) name=(self.name) rows="3" required[self.is_required] spellcheck="false"
                aria-describedby=[self.described_by()] aria-invalid=[self.error.map(|_| "true")] { (self.value) }
        })
    }

    /// Each option is a value and its words. A value that is not among them is kept too.
    pub fn select<V: AsRef<str>, W: AsRef<str>>(
        &self,
        options: impl IntoIterator<Item = (V, W)>,
    ) -> Markup {
        let options: Vec<(V, W)> = options.into_iter().collect();
        let is_listed =
            self.value.is_empty() || options.iter().any(|(it, _)| it.as_ref() == self.value);
        self.around(html! {
            select id=(id_of(self.name)) name=(self.name) required[self.is_required]
                aria-describedby=[self.described_by()] aria-invalid=[self.error.map(|_| "true")] {
                @for (value, words) in &options {
                    option value=(value.as_ref()) selected[value.as_ref() == self.value] { (words.as_ref()) }
                }
                @if !is_listed { option value=(self.value) selected { (self.value) } }
            }
        })
    }

    fn around(&self, control: Markup) -> Markup {
        let id = id_of(self.name);
        html! {
            div.field {
                label for=(id) { (self.label) }
                (control)
                @if self.described_by().is_some() {
                    div id={ (id) "-about" } {
                        @if let Some(error) = self.error { p.error { (error) } }
                        @if !self.hint.is_empty() { p.hint { (self.hint) } }
                    }
                }
            }
        }
    }

    fn described_by(&self) -> Option<String> {
        (self.error.is_some() || !self.hint.is_empty())
            .then(|| format!("{}-about", id_of(self.name)))
    }
}

/// A checkbox or a radio button.
pub fn choice(
    kind: &str,
    (name, value): (&str, &str),
    is_chosen: bool,
    words: impl maud::Render,
) -> Markup {
    html! { label.choice { input type=(kind) name=(name) value=(value) checked[is_chosen]; span { (words) } } }
}

/// A field's name can hold anything that a file or a schema does.
pub fn id_of(name: &str) -> String {
    let spell = |byte: u8| match byte.is_ascii_alphanumeric() || byte == b'_' {
        true => char::from(byte).to_string(),
        false => format!("-{byte:02x}"),
    };
    format!("field-{}", name.bytes().map(spell).collect::<String>())
}
