use std::path::Path;
use std::sync::Arc;

use mdoc_crypto::testing::{Party, START, day, encoded_time};
use mdoc_crypto::x509::{Profile, TrustStore};
use mdoc_net::kept::Fetcher;
use mdoc_net::testing::loopback;
use mdoc_vical::trust::{Anchors, Environment, Mode, TrustLists};
use mdoc_vical::{Kind, Role, TrustFile};

use crate::support::{MDL, Provider};

const PHOTO_ID: &str = "org.iso.23220.photoid.1";

fn read(folder: &Path, text: &str) -> Result<TrustFile, String> {
    std::fs::write(folder.join("trust.toml"), text).unwrap();
    TrustFile::read(&folder.join("trust.toml")).map_err(|error| error.to_string())
}

fn open(folder: &Path, text: &str, role: Role) -> TrustLists {
    let file = read(folder, text).unwrap();
    let mut roots = TrustStore::default();
    file.add_roots_to(&mut roots, role);
    let fetcher = Fetcher::new(loopback(), Arc::new(START));
    let environment = Environment::new(fetcher, Some(folder.join("cache")), Vec::new(), false);
    TrustLists::open(roots, file.lists(role).cloned().collect(), &environment)
}

fn anchors(folder: &Path, text: &str, role: Role) -> Arc<Anchors> {
    Arc::clone(&open(folder, text, role).held(Mode::Offline).anchors)
}

fn publish(folder: &Path, name: &str, provider: &Provider, list: &mdoc_vical::List) -> String {
    std::fs::write(folder.join(name), provider.sign(list)).unwrap();
    std::fs::write(folder.join(format!("{name}.pem")), provider.root.certificate.to_pem()).unwrap();
    format!("[[list]]\nname = '{name}'\nsource = '{name}'\nroot = '{name}.pem'\n")
}

/// The lists that vouch for a document of this root and type; `None` if it is refused.
fn vouchers(anchors: &Anchors, root: &Party, doc_type: &str) -> Option<Vec<String>> {
    let signer = [root.issue(Profile::JwsSigner).certificate];
    let path = anchors.roots.validate(&signer, Profile::JwsSigner, &[doc_type], START).ok()?;
    Some(anchors.roots.lists_behind(&path, doc_type))
}

#[test]
fn each_list_vouches_only_within_its_own_limits() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let [one, two] = ["One", "Two"].map(Party::root);
    let renewed = one.reissued(|tbs| tbs.not_after = encoded_time(day(900)));
    let north = Provider::new(Kind::Vical);
    let mut list = north.list(&[&one, &two, &renewed]);
    list.entries.iter_mut().for_each(|entry| entry.doc_types.push(PHOTO_ID.into()));
    let north = publish(folder, "north", &north, &list);
    let south = Provider::new(Kind::Vical);
    let south = publish(folder, "south", &south, &south.list(&[&one]));
    let trusted = |text: &str| anchors(folder, text, Role::Issuers);

    let both = trusted(&format!("{north}{south}"));
    assert_eq!(vouchers(&both, &two, MDL).unwrap(), ["north"]);
    let narrowed = trusted(&format!("{north}doctypes = ['{PHOTO_ID}', 'other']\n{south}"));
    assert_eq!(vouchers(&narrowed, &one, PHOTO_ID).unwrap(), ["north"]);
    assert_eq!(vouchers(&narrowed, &two, MDL), None);
    assert_eq!(vouchers(&narrowed, &two, "other"), None, "a limit adds no type");

    let country = one.certificate.subject().country().unwrap().to_lowercase();
    assert!(!trusted(&format!("{north}countries = '{country}'")).is_empty());
    assert!(trusted(&format!("{north}countries = ['EL', 'UK']")).is_empty());

    std::fs::write(folder.join("one.pem"), one.certificate.to_pem()).unwrap();
    for name in [&format!("{:.16}", one.certificate.fingerprint().to_uppercase()), "one.pem"] {
        let without = trusted(&format!("{north}exclude = ['{name}']"));
        assert_eq!(vouchers(&without, &one, MDL), None, "nor by another certificate for its key");
        assert!(vouchers(&without, &two, MDL).is_some());
    }
    let slip = open(folder, &format!("{north}exclude = '0123456789abcdef'"), Role::Issuers);
    assert!(slip.status(Mode::Offline)[0].warnings[0].contains("does not list 0123456789abcdef"));

    let crossed = north.replace("north.pem", "south.pem");
    assert!(vouchers(&trusted(&format!("{crossed}{south}")), &two, MDL).is_none());
    let given = trusted(&format!("[[root]]\ncertificate = 'one.pem'\ndoctypes = '{PHOTO_ID}'"));
    assert_eq!([PHOTO_ID, MDL].map(|it| vouchers(&given, &one, it)), [Some(Vec::new()), None]);
}

#[test]
fn a_list_for_one_role_vouches_for_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let ca = Party::root("Readers");
    let other = Party::root("Other");
    let provider = Provider::new(Kind::Rical);
    let rical = publish(folder, "rical", &provider, &provider.list(&[&ca, &other]));
    let reader = [ca.issue(Profile::Reader).certificate];
    let admits = |text: &str| {
        anchors(folder, text, Role::Readers)
            .validate_reader(&reader, Profile::Reader, START)
            .is_ok()
    };
    assert!(admits(&format!("{rical}for = 'readers'")));
    assert!(!admits(&rical));
    assert!(!admits(&format!(
        "{rical}for = 'readers'\nexclude = '{}'",
        ca.certificate.fingerprint()
    )));
    for (role, line) in [(Role::Issuers, ""), (Role::Wallets, "for = 'wallets'")] {
        let trusted = open(folder, &format!("{rical}{line}"), role).held(Mode::Offline);
        assert!(trusted.anchors.is_empty() && trusted.warnings[0].contains("RICAL"));
    }
}

#[test]
fn a_local_file_is_followed_and_never_back() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let root = Party::root("Issuer");
    let provider = Provider::new(Kind::Vical);
    let earlier = provider.list(&[&root]);
    let mut later = provider.list(&[]);
    later.issue_id = Some(2);
    let text = publish(folder, "list", &provider, &earlier);
    assert!(!anchors(folder, &text, Role::Issuers).is_empty());
    publish(folder, "list", &provider, &later);
    assert!(anchors(folder, &text, Role::Issuers).is_empty());
    publish(folder, "list", &provider, &earlier);
    let lists = open(folder, &text, Role::Issuers);
    assert!(lists.held(Mode::Offline).anchors.is_empty());
    assert!(lists.status(Mode::Offline)[0].error.as_ref().unwrap().contains("rollback"));
    assert!(!lists.status(Mode::Online)[0].usable, "online, its signer needs a CRL");
}

#[test]
fn a_mistake_in_the_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let provider = Provider::new(Kind::Vical);
    let list = publish(folder.path(), "north", &provider, &provider.list(&[]));
    for (text, reason) in [
        (String::new(), "no [[list]] and no [[root]]"),
        (format!("format = 2\nnew = 1\n{list}"), "format 2 needs a newer release"),
        (format!("{list}doctype = 'a'"), "line 5: unknown field `doctype`"),
        (format!("{list}doctypes = []"), "doctypes is empty"),
        (format!("{list}doctypes = 'a b'"), "is not a document type"),
        (format!("{list}for = 'readers'\ndoctypes = 'a'"), "limits only issuers"),
        (format!("{list}countries = 'NLD'"), "two letters"),
        (format!("{list}exclude = 'abcd'"), "16 to 64 digits"),
        (format!("{list}exclude = 'gone.pem'"), "gone.pem"),
        (format!("{list}grace_hours = 0"), "1 to 8760"),
        (format!("{list}grace_hours = 8761"), "1 to 8760"),
        (format!("{list}{list}"), "a name of its own"),
        (format!("allow_networks = ['all']\n{list}"), "allow_networks"),
        (list.replace("source = '", "source = 'ftp://"), "http or https"),
        ("[[root]]\ncertificate = 'north.pem'\ncountries = 'AQ'".into(), "none of its countries"),
    ] {
        let refusal = read(folder.path(), &text).unwrap_err();
        assert!(refusal.contains(reason), "{refusal}");
    }
}
