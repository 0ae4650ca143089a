//! Reporting the progress of an import or an export.

pub trait Progress {
    /// Begins a step, which lasts until the result is dropped. That is called with the share done, from 0 to 1.
    fn step(&self, name: &'static str) -> Box<dyn Fn(f64)>;

    /// Something that was assumed, for the operator to check.
    fn note(&self, text: &str);
}

/// For work that nobody watches.
pub struct Silent;

impl Progress for Silent {
    fn step(&self, _: &'static str) -> Box<dyn Fn(f64)> {
        Box::new(|_| ())
    }

    fn note(&self, _: &str) {}
}
