//! Pictures and other bytes in a cell: a data URL, base64, or a path within the file's folder.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use mdoc_core::encoding::{base64url, composed, from_any_base64};

use crate::pictures;

/// Gives base64 for the schema to judge. Without a `folder`, no path is followed.
pub fn read(text: &str, is_picture: bool, folder: Option<&Path>) -> Result<String, String> {
    let is_path = || {
        text.len() < MAX_PATH_BYTES
            && (text.contains(['.', '\\'])
                || !text.starts_with('/')
                    && folder.is_some_and(|folder| folder.join(text).exists()))
    };
    let encoded = match text.split_at_checked(5) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("data:") => rest
            .split_once(',')
            .filter(|(kind, _)| kind.to_ascii_lowercase().ends_with(";base64"))
            .ok_or("is a data URL that is not in base64")?
            .1
            .into(),
        _ if is_path() => base64url(file(
            text,
            folder.ok_or("is a path, and this file has no folder; give the picture in base64")?,
        )?),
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

/// `folder` is canonical. The name is judged first, so that an error tells nothing of other folders.
fn file(name: &str, folder: &Path) -> Result<Vec<u8>, String> {
    if name.contains("://") {
        return Err("is a URL; nothing is fetched, so give a file".into());
    }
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
    match bytes.len() as u64 {
        1..=MAX_FILE_BYTES => Ok(bytes),
        _ => Err(format!("is an empty file, or one of more than {} MiB", MAX_FILE_BYTES >> 20)),
    }
}

const OUTSIDE: &str = "leads out of the file's folder; pictures must be in it or below it";
const MAX_PATH_BYTES: usize = 1024;
const MAX_FILE_BYTES: u64 = 16 << 20;
