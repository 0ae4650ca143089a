//! Bounded reads and atomic, durable writes, whose errors name the file.

use std::any::Any;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_core::encoding::unicode_text;
use mdoc_crypto::KeyError;
use mdoc_crypto::x509::{Certificate, Crl};
use zeroize::Zeroizing;

/// Reads a whole file of at most [`MAX_FILE_BYTES`]; `-` is standard input.
pub fn read(path: &Path) -> Result<Vec<u8>, FileError> {
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path).in_file(path)?),
    };
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).in_file(path)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let error = FileError::new(path, format!("larger than {} MiB", MAX_FILE_BYTES >> 20));
        return Err(FileError { code: ErrorCode::TooLarge, ..error });
    }
    Ok(bytes)
}

/// Reads a file of UTF-8 or UTF-16 text.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    let bytes = Zeroizing::new(read(path)?);
    unicode_text(&bytes).map(Into::into).ok_or("not UTF-8 or UTF-16 text").in_file(path)
}

/// Reads a passphrase, PIN or key: the file's first line.
pub fn read_secret(path: &Path) -> Result<Zeroizing<String>, FileError> {
    let text = Zeroizing::new(read_text(path)?);
    let line = text.split(['\r', '\n']).next().filter(|line| !line.is_empty());
    line.map(|line| line.to_owned().into()).ok_or("the first line is empty").in_file(path)
}

/// A path as it must be typed in a command.
pub fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Reads the one certificate in a file.
pub fn read_certificate(path: &Path) -> Result<Certificate, FileError> {
    Certificate::read(&read(path)?).in_file(path)
}

/// Reads every certificate in some files, each of which must have at least one.
pub fn read_certificates(paths: &[impl AsRef<Path>]) -> Result<Vec<Certificate>, FileError> {
    read_each(paths, Certificate::read_all)
}

/// Reads every CRL in some files, each of which must have at least one.
pub fn read_crls(paths: &[impl AsRef<Path>]) -> Result<Vec<Crl>, FileError> {
    read_each(paths, Crl::read_all)
}

/// Replaces or creates a file, so that a crash leaves either the old content or the new.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<(), FileError> {
    write_atomically(path, content.as_ref(), 0o644).in_file(path)
}

/// Like [`write()`], for a file that only its owner may read.
pub fn write_secret(path: &Path, content: impl AsRef<[u8]>) -> Result<(), FileError> {
    write_atomically(path, content.as_ref(), 0o600).in_file(path)
}

/// Finds out, before any work is done, whether a result could be written to `path`.
pub fn check_output(path: &Path, may_replace: bool) -> Result<(), FileError> {
    if path.is_dir() {
        return Err(FileError::new(path, "is a folder"));
    }
    if is_part_of_a_journals_folder(path) {
        return Err(FileError::new(
            path,
            "belongs to a CA or a registry, and is never replaced; write elsewhere",
        ));
    }
    if path.symlink_metadata().is_ok() && !may_replace {
        return Err(FileError::new(path, "already exists; add --force to replace it"));
    }
    let folder = folder_of(path);
    fs::create_dir_all(folder)
        .and_then(|()| tempfile::tempfile_in(folder))
        .map(drop)
        .in_file(folder)
}

/// Creates a folder that only its owner may enter, and its parents.
pub fn create_private_folder(path: &Path) -> Result<(), FileError> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).in_file(path)
}

/// Runs `fill` on a folder that is absent or empty, and leaves it so if `fill` fails.
pub fn in_new_folder<T, E: From<FileError>>(
    folder: &Path,
    fill: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    let occupied = || FileError::new(folder, "is not empty; give a folder that is new");
    let entries = || {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|entry| entry.file_name() != "lost+found")
    };
    let existed = folder.exists();
    if entries().next().is_some() {
        return Err(occupied().into());
    }
    create_private_folder(folder)?;
    // Of two commands at once, only one can make this.
    fs::create_dir(folder.join(KEYS)).map_err(|_| occupied())?;
    fill().inspect_err(|_| {
        let _ = fs::remove_dir_all(folder.join(KEYS));
        entries().for_each(|entry| drop(fs::remove_file(entry.path())));
        let _ = (!existed).then(|| fs::remove_dir(folder));
    })
}

/// What went wrong with which file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    path: PathBuf,
    cause: String,
    code: ErrorCode,
    is_temporary: bool,
    is_absent_key: bool,
}

impl FileError {
    /// Blames a file.
    pub fn new(path: &Path, cause: impl Display) -> Self {
        let cause = cause.to_string();
        Self {
            path: path.to_owned(),
            cause,
            code: ErrorCode::File,
            is_temporary: false,
            is_absent_key: false,
        }
    }

    /// Blames what a file holds.
    #[doc(hidden)]
    pub fn malformed(path: &Path, cause: impl Display) -> Self {
        Self { code: ErrorCode::Malformed, ..Self::new(path, cause) }
    }

    /// Blames a key in a token, which `name` stands for.
    #[doc(hidden)]
    pub fn of_token(name: &Path, cause: &KeyError) -> Self {
        let is_temporary = matches!(cause, KeyError::HsmUnavailable(_));
        let is_absent_key = matches!(cause, KeyError::NoSuchKey);
        Self { is_temporary, is_absent_key, ..Self::new(name, cause) }
    }

    /// Whether a token has answered, and said that it has no such key.
    #[doc(hidden)]
    pub fn is_absent_key(&self) -> bool {
        self.is_absent_key
    }

    /// Whether it may pass with no change to any file, as when an HSM is away.
    #[doc(hidden)]
    pub fn is_temporary(&self) -> bool {
        self.is_temporary
    }

    pub(crate) fn wrong_key(path: &Path) -> Self {
        Self { code: ErrorCode::Key, ..Self::new(path, KeyError::Mismatch) }
    }

    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        self.code
    }
}

/// Adds a file's name to an error.
pub trait InFile<T> {
    /// Blames `path` for the error: for its content, unless it could not be read or opened at all.
    fn in_file(self, path: &Path) -> Result<T, FileError>;
}

impl<T, E: Display + Any> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, FileError> {
        self.map_err(|cause| {
            let any: &dyn Any = &cause;
            let is_locked = matches!(
                any.downcast_ref(),
                Some(KeyError::PassphraseNeeded | KeyError::WrongPassphrase)
            );
            if is_locked || any.is::<io::Error>() {
                FileError::new(path, cause)
            } else {
                FileError::malformed(path, cause)
            }
        })
    }
}

fn read_each<T, E: Display + Any>(
    paths: &[impl AsRef<Path>],
    parse: impl Fn(&[u8]) -> Result<Vec<T>, E>,
) -> Result<Vec<T>, FileError> {
    let mut all = Vec::new();
    for path in paths.iter().map(AsRef::as_ref) {
        all.extend(parse(&read(path)?).in_file(path)?);
    }
    Ok(all)
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn write_atomically(path: &Path, content: &[u8], mode: u32) -> io::Result<()> {
    let folder = folder_of(path);
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
    let mut file = builder.tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder_of(path)
}

/// A new name is durable only once its folder is.
#[cfg_attr(not(unix), allow(unused_variables))]
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    File::open(folder_of(path))?.sync_all()?;
    Ok(())
}

/// A slip with `--force` must not cost a root key or a ledger.
fn is_part_of_a_journals_folder(path: &Path) -> bool {
    let Ok(path) = path.canonicalize() else { return false };
    let has_journal =
        |folder: &Path| ["ledger.jsonl", "log.jsonl"].iter().any(|name| folder.join(name).exists());
    let folder = folder_of(&path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_own_file = name.starts_with("ledger.")
        || name.starts_with("log.")
        || name == "iaca.pem"
        || name == "root.pem";
    let is_in_own_folder = folder.ends_with(KEYS) || folder.ends_with("issues");
    (is_own_file && has_journal(folder)) || (is_in_own_folder && has_journal(folder_of(folder)))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The folder, within a CA or a registry, that holds its key files.
pub const KEYS: &str = "keys";
/// The most that is read from any one file.
pub const MAX_FILE_BYTES: u64 = 128 << 20;
