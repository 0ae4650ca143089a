//! The demo's fictional holders.

use image::codecs::jpeg::JpegEncoder;
use image::{Rgb, RgbImage};
use jiff::ToSpan;
use jiff::civil::Date;
use mdoc_authority::access::Principal;
use mdoc_authority::register::Register;
use mdoc_authority::{DocumentRef, Refusal, Status};
use mdoc_core::encoding::base64url;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use serde_json::{Value as Json, json};

/// Adds those that are absent.
pub fn add(register: &Register, today: Date) -> Result<(), Refusal> {
    let demo = Principal::demo();
    for (number, holder) in (1..).zip(&HOLDERS) {
        let id = format!("demo-{number}");
        if matches!(register.status(&demo, &id, MDL_DOCTYPE), Err(Refusal::NotFound(_))) {
            register.put(
                &demo,
                &DocumentRef::new(&id, MDL_DOCTYPE),
                &holder.licence(number, today),
            )?;
        }
    }
    Ok(())
}

pub fn first_active(register: &Register) -> Option<String> {
    let is_active = |id: &String| {
        let status = register.status(&Principal::demo(), id, MDL_DOCTYPE);
        status.is_ok_and(|status| status.value.status == Status::Active)
    };
    (1..=HOLDERS.len()).map(|number| format!("demo-{number}")).find(is_active)
}

/// That of the holder who exists only while the tour runs.
pub fn passing_licence(categories: &'static [&'static str], today: Date) -> Json {
    let holder = Holder {
        given_name: "Fictional Visitor",
        family_name: "Sample",
        age: 25,
        categories,
        colour: [110, 80, 150],
    };
    holder.licence(0, today)
}

struct Holder {
    given_name: &'static str,
    family_name: &'static str,
    age: i16,
    categories: &'static [&'static str],
    colour: [u8; 3],
}

impl Holder {
    fn licence(&self, number: u32, today: Date) -> Json {
        let years_on = |years: i16| today.first_of_year().saturating_add(years.years());
        let issued = years_on(-1);
        let expires = years_on(9);
        let privilege = |code| json!({"vehicle_category_code": code, "issue_date": issued, "expiry_date": expires});
        json!({MDL_NAMESPACE: {
            "family_name": self.family_name,
            "given_name": self.given_name,
            "birth_date": years_on(-self.age),
            "issue_date": issued,
            "expiry_date": expires,
            "issuing_country": COUNTRY,
            "issuing_authority": "Fictional Authority",
            "document_number": format!("SPECIMEN-{number:04}"),
            "portrait": base64url(silhouette(self.colour)),
            "driving_privileges": self.categories.iter().map(privilege).collect::<Json>(),
            "un_distinguishing_sign": COUNTRY,
            "resident_city": "Nowhere",
        }})
    }
}

/// A head and shoulders, as a JPEG.
fn silhouette(colour: [u8; 3]) -> Vec<u8> {
    let picture = RgbImage::from_fn(96, 128, |x, y| {
        let is_within = |centre: (i32, i32), radius: i32| {
            (x as i32 - centre.0).pow(2) + (y as i32 - centre.1).pow(2) < radius.pow(2)
        };
        Rgb(if is_within((48, 50), 25) || is_within((48, 130), 50) { colour } else { [235; 3] })
    });
    let mut jpeg = Vec::new();
    // Should encoding fail, the schema refuses the empty portrait.
    let _ = JpegEncoder::new_with_quality(&mut jpeg, 60).encode_image(&picture);
    jpeg
}

const HOLDERS: [Holder; 3] = [
    Holder {
        given_name: "Fictional Adult",
        family_name: "Specimen",
        age: 34,
        categories: &["A", "B"],
        colour: [50, 90, 160],
    },
    Holder {
        given_name: "Fictional Minor",
        family_name: "Placeholder",
        age: 17,
        categories: &["AM"],
        colour: [40, 130, 90],
    },
    Holder {
        given_name: "Fictional Senior",
        family_name: "Échantillon",
        age: 71,
        categories: &["B", "BE", "C1"],
        colour: [150, 70, 60],
    },
];
pub const COUNTRY: &str = "ZZ";
