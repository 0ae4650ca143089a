//! How a handler gets at the subjects that it needs: it names each as an argument.

use std::ops::Deref;
use std::sync::Arc;

use actix_web::web::Data;
use mdoc_authority::Refusal;
use mdoc_service::workers::Workers;

pub type Shared<T> = Data<Subject<T>>;

pub struct Subject<T> {
    inner: Arc<T>,
    workers: Workers,
}

pub fn share<T>(subject: &Arc<T>, workers: &Workers) -> Shared<T> {
    Data::new(Subject { inner: Arc::clone(subject), workers: workers.clone() })
}

impl<T: Send + Sync + 'static> Subject<T> {
    /// Makes a call that waits on the database or an HSM, away from the threads that serve requests.
    pub async fn call<R: Send + 'static>(
        &self,
        work: impl FnOnce(&T) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, Refusal> {
        self.workers.run(&self.inner, work).await
    }
}

impl<T> Deref for Subject<T> {
    type Target = Arc<T>;

    fn deref(&self) -> &Arc<T> {
        &self.inner
    }
}
