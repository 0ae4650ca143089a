//! The few settings that a running process cannot change: its sockets, its routes and its database.

use crate::config::Config;

/// Sets each of them in `new` back to what it is in `running`, and gives the names of those that differed.
pub fn keep_fixed(new: &mut Config, running: &Config) -> Vec<String> {
    let mut differing = Vec::new();
    let mut note = |name: &str, differs: bool| differing.extend(differs.then(|| name.to_owned()));
    note("issuer.listen", put_back(&mut new.issuer.listen, &running.issuer.listen));
    note("repository.listen", put_back(&mut new.repository.listen, &running.repository.listen));
    note("admin.listen", put_back(&mut new.admin.listen, &running.admin.listen));
    note("database", put_back(&mut new.database, &running.database));

    let (https, running_https) = (&mut new.repository, &running.repository);
    note("repository.https_listen", put_back(&mut https.https_listen, &running_https.https_listen));
    if https.tls.is_some() != running_https.tls.is_some() {
        https.tls.clone_from(&running_https.tls);
    }
    // A listener's certificate can change, but not whether it has one.
    if new.admin.tls.is_some() != running.admin.tls.is_some() {
        note("admin.tls", put_back(&mut new.admin.tls, &running.admin.tls));
    }
    // The routes are made from it. A new one also ends every enrolment, which no stray edit should do.
    note("issuer.url", put_back(&mut new.issuer.url, &running.issuer.url));
    match (&mut new.openid4vci, &running.openid4vci) {
        (Some(new), Some(running)) => {
            note("openid4vci.listen", put_back(&mut new.listen, &running.listen));
            note("openid4vci.url", put_back(&mut new.url, &running.url));
            if new.tls.is_some() != running.tls.is_some() {
                note("openid4vci.tls", put_back(&mut new.tls, &running.tls));
            }
        }
        (new, running) => note("openid4vci", put_back(new, running)),
    }
    differing
}

fn put_back<T: Clone + PartialEq>(new: &mut T, running: &T) -> bool {
    std::mem::replace(new, running.clone()) != *running
}
