//! The flags that draw a QR code into a file.

use std::path::PathBuf;

use mdoc_client::qr::QrCode;
use mdoc_kit::{Failure, files};

#[derive(clap::Args)]
pub struct PictureFlags {
    /// Also draw the QR code into this file: a .png or a .svg
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl PictureFlags {
    /// For before anything is spent.
    pub fn check(&self) -> Result<(), Failure> {
        let Some(file) = &self.out else { return Ok(()) };
        if !self.ends_in("svg") && !self.ends_in("png") && file.extension().is_some() {
            return Err(Failure::usage("--out must end in .png or .svg"));
        }
        Ok(files::check_output(file, self.force)?)
    }

    pub fn draw(&self, text: &str) -> Result<(), Failure> {
        let Some(file) = &self.out else { return Ok(()) };
        self.check()?;
        let picture = QrCode::new(text)
            .and_then(|qr| if self.ends_in("svg") { Ok(qr.to_svg().into()) } else { qr.to_png() });
        Ok(files::write_secret(file, picture.map_err(Failure::usage)?)?)
    }

    fn ends_in(&self, ending: &str) -> bool {
        self.out
            .as_ref()
            .and_then(|file| file.extension())
            .is_some_and(|own| own.eq_ignore_ascii_case(ending))
    }
}
