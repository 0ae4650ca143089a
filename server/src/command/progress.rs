//! Progress on standard error: a bar, if that is a terminal, and notes.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mdoc_authority::register::Progress;
use mdoc_kit::command::note;

pub struct Terminal;

impl Progress for Terminal {
    fn step(&self, name: &'static str) -> Box<dyn Fn(f64)> {
        let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {eta:>4}");
        let bar = ProgressBar::new(1000)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let bar = bar.with_message(name).with_finish(ProgressFinish::AndClear);
        Box::new(move |share| bar.set_position((share * 1000.0) as u64))
    }

    fn note(&self, text: &str) {
        note(text);
    }
}
