//! Trust lists, and the page that shows them to people.

use std::sync::Arc;

use actix_web::http::header::{self, AcceptEncoding, Encoding, Header};
use actix_web::web::{self, Bytes, Data, Path};
use actix_web::{HttpRequest, HttpResponse};
use mdoc_authority::repository::{Contents, Issue, Repository, Series};
use mdoc_authority::{LocalClock, Publisher, Refusal};
use mdoc_vical::Kind;
use mdoc_vical::page::{IssueLink, ListSection, Page};

use super::headers::{CACHE_BRIEFLY, conditional, preferred_type};
use super::problem::{Answer, Problem};
use super::repository::get_or_head;
use super::subject::Shared;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(get_or_head("/", page))
        .service(get_or_head("/{kind:vical|rical}", latest))
        .service(get_or_head("/{kind:vical|rical}/issues", issues))
        .service(get_or_head("/{kind:vical|rical}/{issue_id}", issue))
        .service(get_or_head("/etsi/{kind:vical|rical}", latest_etsi))
        .service(get_or_head("/etsi/{kind:vical|rical}/issues", etsi_issues))
        .service(get_or_head("/etsi/{kind:vical|rical}/{issue_id}", etsi_issue));
}

/// The latest list
///
/// It is `application/cwt` if that is asked for, or if the VICAL names its own URL and CBOR is not asked for.
#[utoipa::path(get, path = "/{kind}", tag = "repository", operation_id = "latest_list", params(("kind" = String, Path, pattern = "^(vical|rical)$")), responses(
    (status = 200, description = "A COSE_Sign1", content(("application/cbor"), ("application/cwt"))),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "None is published", body = Problem, content_type = "application/problem+json"),
))]
pub async fn latest(
    repository: Shared<Repository>,
    request: HttpRequest,
    kind: Path<Kind>,
) -> Answer {
    let contents = repository.contents();
    let series = contents.series(*kind);
    let names_its_url = series.latest.as_ref().is_some_and(|latest| latest.list.url.is_some());
    latest_of(series, &request, media_type(&request, *kind == Kind::Vical && names_its_url))
}

/// One issue of a list
#[utoipa::path(get, path = "/{kind}/{issue_id}", tag = "repository", operation_id = "list_issue",
    params(("kind" = String, Path, pattern = "^(vical|rical)$"), ("issue_id" = u64, Path)), responses(
    (status = 200, description = "A COSE_Sign1", content(("application/cbor"), ("application/cwt"))),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such issue", body = Problem, content_type = "application/problem+json"),
))]
pub async fn issue(
    repository: Shared<Repository>,
    publisher: Shared<Publisher>,
    request: HttpRequest,
    path: Path<(Kind, String)>,
) -> Answer {
    let link = link_to(repository.contents().series(path.0), &path.1)?;
    issue_at(link, &publisher, &request, media_type(&request, false)).await
}

/// The issues of a list, oldest first
#[utoipa::path(get, path = "/{kind}/issues", tag = "repository", operation_id = "list_issues", params(("kind" = String, Path, pattern = "^(vical|rical)$")), responses(
    (status = 200, description = "`issues`, each with `issue_id`, `date`, `sha256` and a `url` relative to the repository", body = Object),
    (status = 304, description = "Unchanged"),
))]
pub async fn issues(
    repository: Shared<Repository>,
    request: HttpRequest,
    kind: Path<Kind>,
) -> Answer {
    Ok(index_of(repository.contents().series(*kind), &request))
}

/// The latest list, by ETSI TS 119 602
#[utoipa::path(get, path = "/etsi/{kind}", tag = "repository", operation_id = "latest_etsi_list", params(("kind" = String, Path, pattern = "^(vical|rical)$")), responses(
    (status = 200, description = "A compact JWS", body = String, content_type = "application/jose"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "None is published", body = Problem, content_type = "application/problem+json"),
))]
pub async fn latest_etsi(
    repository: Shared<Repository>,
    request: HttpRequest,
    kind: Path<Kind>,
) -> Answer {
    latest_of(repository.contents().etsi_series(*kind), &request, JOSE)
}

/// One issue of an ETSI list
#[utoipa::path(get, path = "/etsi/{kind}/{issue_id}", tag = "repository", operation_id = "etsi_list_issue",
    params(("kind" = String, Path, pattern = "^(vical|rical)$"), ("issue_id" = u64, Path)), responses(
    (status = 200, description = "A compact JWS", body = String, content_type = "application/jose"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such issue", body = Problem, content_type = "application/problem+json"),
))]
pub async fn etsi_issue(
    repository: Shared<Repository>,
    publisher: Shared<Publisher>,
    request: HttpRequest,
    path: Path<(Kind, String)>,
) -> Answer {
    let link = link_to(repository.contents().etsi_series(path.0), &path.1)?;
    issue_at(link, &publisher, &request, JOSE).await
}

/// The issues of an ETSI list, oldest first
#[utoipa::path(get, path = "/etsi/{kind}/issues", tag = "repository", operation_id = "etsi_list_issues", params(("kind" = String, Path, pattern = "^(vical|rical)$")), responses(
    (status = 404, description = "No such kind", body = Problem, content_type = "application/problem+json"),
    (status = 200, description = "`issues`, each with `issue_id`, `date`, `sha256` and a `url` relative to the repository", body = Object),
    (status = 304, description = "Unchanged"),
))]
pub async fn etsi_issues(
    repository: Shared<Repository>,
    request: HttpRequest,
    kind: Path<Kind>,
) -> Answer {
    Ok(index_of(repository.contents().etsi_series(*kind), &request))
}

/// A page for people
#[utoipa::path(get, path = "/", tag = "repository", responses(
    (status = 200, description = "The lists and roots", body = String, content_type = "text/html"),
    (status = 304, description = "Unchanged"),
))]
pub async fn page(
    repository: Shared<Repository>,
    clock: Data<LocalClock>,
    request: HttpRequest,
) -> Answer {
    let now = clock.now();
    let page = repository.page(now, |contents| render(contents, now));
    let is_gzipped = takes_gzip(&request);
    let body = Bytes::from_owner(Arc::clone(if is_gzipped { &page.gzipped } else { &page.html }));
    let mut response =
        file(&request, "text/html; charset=utf-8", CACHE_BRIEFLY, &page.sha256, is_gzipped, body);
    let policy = format!("{}; frame-ancestors 'none'", Page::content_security_policy());
    policy.parse().into_iter().for_each(|policy| {
        drop(response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy))
    });
    Ok(response)
}

fn latest_of(series: &Series<impl Issue>, request: &HttpRequest, media_type: &str) -> Answer {
    let latest = series.latest.as_ref().ok_or_else(Refusal::not_published)?;
    let is_gzipped = takes_gzip(request);
    let body = Bytes::from_owner(latest.encoded(is_gzipped));
    Ok(file(request, media_type, CACHE_BRIEFLY, &latest.sha256, is_gzipped, body))
}

fn link_to(series: &Series<impl Issue>, id: &str) -> Result<IssueLink, Refusal> {
    let link = id.parse().ok().and_then(|id| series.issues.get(&id));
    link.cloned().ok_or_else(Refusal::not_published)
}

async fn issue_at(
    link: IssueLink,
    publisher: &Shared<Publisher>,
    request: &HttpRequest,
    media_type: &str,
) -> Answer {
    let is_gzipped = takes_gzip(request);
    let sha256 = link.sha256.clone();
    let body = match publisher.held_issue(&link, is_gzipped) {
        Some(held) => Bytes::from_owner(held),
        None => {
            publisher.call(move |publisher| publisher.read_issue(&link, is_gzipped)).await?.into()
        }
    };
    Ok(file(request, media_type, "public, max-age=31536000, immutable", &sha256, is_gzipped, body))
}

fn index_of(series: &Series<impl Issue>, request: &HttpRequest) -> HttpResponse {
    let index = series.index();
    let body = Bytes::from_owner(Arc::clone(&index.bytes));
    file(request, "application/json", CACHE_BRIEFLY, &index.sha256, false, body)
}

fn render(contents: &Contents, now: jiff::Timestamp) -> String {
    let mut page = Page::default();
    for kind in [Kind::Vical, Kind::Rical] {
        let series = contents.series(kind);
        let previous = series.previous.as_ref().map(|previous| &*previous.list);
        let list = series.latest.as_ref().map(|latest| &latest.list);
        let twin = contents.etsi_series(kind).latest.as_ref().map(|latest| latest.list.order());
        page.lists.extend(list.map(|list| {
            let has_twin = twin == Some(list.sequence());
            ListSection::new(
                list,
                (list.path().leaf(), list.path().anchor()),
                previous,
                kind.name(),
                series.links(),
            )
            .with_etsi_twin(has_twin.then(|| format!("etsi/{}", kind.name())))
            .signer_revoked(contents.has_revoked(list.path()))
        }));
    }
    for (id, authority) in contents.authorities() {
        let links = [
            Some(("Certificate", format!("iaca/{id}.cer"))),
            authority.crl.as_ref().map(|_| ("Revocation list", format!("crl/{id}.crl"))),
            authority
                .link
                .as_ref()
                .map(|_| ("Link to its successor", format!("iaca/{id}/link.cer"))),
        ];
        page.roots
            .extend(authority.root().map(|root| (root, links.into_iter().flatten().collect())));
    }
    page.to_html(now)
}

fn file(
    request: &HttpRequest,
    media_type: &str,
    caching: &str,
    sha256: &str,
    is_gzipped: bool,
    body: Bytes,
) -> HttpResponse {
    let tag = format!("{sha256}{}", if is_gzipped { "-gzip" } else { "" });
    let (mut response, needs_body) = conditional(request, &tag, caching);
    response.insert_header((header::VARY, "Accept, Accept-Encoding"));
    if !needs_body {
        return response.finish();
    }
    if is_gzipped {
        response.insert_header((header::CONTENT_ENCODING, "gzip"));
    }
    response.content_type(media_type).body(body)
}

fn takes_gzip(request: &HttpRequest) -> bool {
    let offered = [Encoding::gzip(), Encoding::identity()];
    AcceptEncoding::parse(request)
        .is_ok_and(|accepted| accepted.negotiate(offered.iter()) == Some(Encoding::gzip()))
}

/// Deployed readers expect CBOR; the second edition demands `cwt` at the address in `vicalURL`.
fn media_type(request: &HttpRequest, names_its_url: bool) -> &'static str {
    preferred_type(request, &[CBOR, CWT]).unwrap_or(if names_its_url { CWT } else { CBOR })
}

const CBOR: &str = "application/cbor";
const CWT: &str = "application/cwt";
const JOSE: &str = "application/jose";
