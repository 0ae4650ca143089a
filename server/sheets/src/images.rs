//! Pictures and other bytes in a cell: a data URL, base64, or a path within the file's folder or archive.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use mdoc_core::encoding::{base64url, composed, from_any_base64};

use crate::bundle::Bundle;
use crate::medium::Medium;
use crate::pictures;

/// Where the files that cells name are looked for.
#[derive(Clone)]
pub enum PictureSource {
    /// No path is followed.
    None,
    /// It is canonical.
    Folder(PathBuf),
    Bundle(Rc<Bundle>),
}

/// Gives base64 for the schema to judge.
pub fn read(
    text: &str,
    is_picture: bool,
    source: &PictureSource,
    medium: Medium,
) -> Result<String, String> {
    let is_path = || {
        text.len() < MAX_PATH_BYTES
            && (text.contains(['.', '\\']) || !text.starts_with('/') && source.has(text))
    };
    let encoded = match text.split_at_checked(5) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("data:") => rest
            .split_once(',')
            .filter(|(kind, _)| kind.to_ascii_lowercase().ends_with(";base64"))
            .ok_or("is a data URL that is not in base64")?
            .1
            .into(),
        _ if is_path() => base64url(source.read(text, medium)?),
        _ => text.to_owned(),
    };
    match (is_picture && encoded.starts_with("iVBOR"))
        .then(|| from_any_base64(&encoded))
        .flatten()
        .filter(|file| pictures::is_png(file))
    {
        Some(png) => pictures::to_jpeg(&png)
            .map(base64url)
            .map_err(|error| format!("is a PNG that cannot be converted: {error}")),
        None => Ok(encoded),
    }
}

impl PictureSource {
    fn has(&self, name: &str) -> bool {
        match self {
            Self::None => false,
            Self::Folder(folder) => folder.join(name).exists(),
            Self::Bundle(bundle) => bundle.has(name),
        }
    }

    fn read(&self, name: &str, medium: Medium) -> Result<Vec<u8>, String> {
        let bytes = match self {
            _ if name.contains("://") => Err("is a URL; nothing is fetched, so give a file".into()),
            Self::None => Err(medium.advise(NO_FOLDER, NO_BUNDLE).into()),
            Self::Folder(folder) => in_folder(name, folder),
            Self::Bundle(bundle) => bundle.read(name, MAX_FILE_BYTES + 1),
        }?;
        match bytes.len() as u64 {
            1..=MAX_FILE_BYTES => Ok(bytes),
            _ => Err(format!("is an empty file, or one of more than {} MiB", MAX_FILE_BYTES >> 20)),
        }
    }
}

/// The name is judged first, so that an error tells nothing of other folders.
fn in_folder(name: &str, folder: &Path) -> Result<Vec<u8>, String> {
    let name = name.replace('\\', "/");
    let mut path = PathBuf::new();
    for part in folder.join(&name).components() {
        match part {
            Component::ParentDir => _ = path.pop(),
            _ => path.push(part),
        }
    }
    if !path.starts_with(folder) || name.contains(":/") {
        return Err(OUTSIDE.into());
    }
    let real = path.canonicalize().or_else(|_| folder.join(composed(&name)).canonicalize());
    let real =
        real.map_err(|error| format!("cannot be opened in {}: {error}", folder.display()))?;
    if !real.starts_with(folder) {
        return Err(OUTSIDE.into());
    }
    if !real.is_file() {
        return Err("is not a regular file".into());
    }
    let mut bytes = Vec::new();
    File::open(real)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    Ok(bytes)
}

const NO_FOLDER: &str = "is a path, and this file has no folder; give the picture in base64";
const NO_BUNDLE: &str =
    "is the name of a file. Upload one zip that holds the sheet and its pictures";
const OUTSIDE: &str = "leads out of the file's folder; pictures must be in it or below it";
const MAX_PATH_BYTES: usize = 1024;
const MAX_FILE_BYTES: u64 = 16 << 20;
