//! The threads on which calls run, so that none holds up the caller's.

use std::time::Duration;

use mdoc_client::ErrorCode;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::AbortHandle;

use crate::error::MdocError;

/// Cancelling the caller's task or coroutine cancels the work.
pub async fn run<T: Send + 'static>(
    work: impl Future<Output = Result<T, MdocError>> + Send + 'static,
) -> Result<T, MdocError> {
    let task = handle()?.spawn(work);
    let _abort = AbortOnDrop(task.abort_handle());
    task.await.map_err(|error| MdocError::new(ErrorCode::Internal, error))?
}

/// Ends the library's threads, so that none calls back into a program that is exiting. The next call starts new ones.
#[uniffi::export]
pub fn stop_threads() {
    let runtime = take_own(&mut RUNTIME.lock());
    runtime.into_iter().for_each(|runtime| runtime.shutdown_timeout(Duration::from_secs(1)));
}

fn handle() -> Result<Handle, MdocError> {
    let mut shared = RUNTIME.lock();
    let start = || Builder::new_multi_thread().thread_name("mdoc-client").enable_all().build();
    let runtime = take_own(&mut shared).map_or_else(start, Ok);
    let runtime = runtime.map_err(|error| MdocError::new(ErrorCode::Internal, error))?;
    Ok(shared.insert((std::process::id(), runtime)).1.handle().clone())
}

/// After a fork, the threads of the parent's runtime are not there, even to be ended.
fn take_own(shared: &mut Option<(u32, Runtime)>) -> Option<Runtime> {
    let (process, runtime) = shared.take()?;
    if process != std::process::id() {
        std::mem::forget(runtime);
        return None;
    }
    Some(runtime)
}

struct AbortOnDrop(AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

static RUNTIME: Mutex<Option<(u32, Runtime)>> = Mutex::new(None);
