//! The pictures and other files that come with a record's form.

use std::collections::BTreeMap;

use mdoc_core::encoding::base64url;
use mdoc_sheets::pictures;

use crate::http::console::frame::form::Form;
use crate::http::console::frame::words::size;

/// Puts each file in the place of its field's value. Gives what is wrong with those that it cannot use, by field.
pub fn take_attachments(form: &mut Form) -> BTreeMap<String, String> {
    for name in form.all("clear").map(str::to_owned).collect::<Vec<_>>() {
        form.set(&name, "");
    }
    let mut faults = BTreeMap::new();
    for (name, file) in std::mem::take(&mut form.files) {
        let (field, content) = match name.rsplit_once('@') {
            Some((field, "picture")) => (field, as_picture(&file)),
            Some((field, _)) if file.len() > MAX_BYTES => {
                (field, Err(format!("The limit is {}.", size(MAX_BYTES as u64))))
            }
            Some((field, _)) => (field, Ok(file.to_vec())),
            None => continue,
        };
        match content {
            Ok(content) => form.set(field, &base64url(content)),
            Err(fault) => _ = faults.insert(field.to_owned(), fault),
        }
    }
    faults
}

/// A picture travels in every copy and retrieval, so one that comes straight from a camera is made smaller.
fn as_picture(file: &[u8]) -> Result<Vec<u8>, String> {
    if pictures::is_sound_jpeg(file) && file.len() <= KEPT_AS_IT_IS {
        return Ok(file.into());
    }
    pictures::to_small_jpeg(file, SIDE).map_err(|cause| {
        format!("This file cannot be used ({cause}). Choose a JPEG, PNG or JPEG 2000 picture.")
    })
}

const KEPT_AS_IT_IS: usize = 100_000;
const SIDE: u32 = 640;
const MAX_BYTES: usize = 1 << 20;
