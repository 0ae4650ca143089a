//! The one judgement of what works, which `check`, `/v1/health` and the metrics all show.

mod findings;
mod judgement;

pub use self::judgement::Judgement;
