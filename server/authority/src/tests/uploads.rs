//! How many uploads a person may have, and for how long.

use mdoc_core::MDL_DOCTYPE;
use mdoc_sheets::Mapping;

use crate::testing::TestAuthority;
use crate::uploads::UploadSettings;

#[test]
fn ten_uploads_may_wait_for_a_day() {
    let server = TestAuthority::on_sqlite();
    let operator = server.operator();
    let mapping = Mapping { doctype: Some(MDL_DOCTYPE.into()), ..Mapping::default() };
    let settings = UploadSettings { mapping, ..UploadSettings::default() };
    for _ in 0..10 {
        let file = server.uploads.begin_file(&operator).unwrap();
        server.uploads.add(&operator, ("empty.csv", file), settings.clone()).unwrap();
    }
    server.wait(86_400 - 1);
    let refusal = server.uploads.begin_file(&operator).err().unwrap();
    assert!(refusal.to_string().contains("10 uploads"), "{refusal}");
    server.wait(1);
    assert!(server.uploads.list(&operator).unwrap().is_empty());
    assert!(server.uploads.begin_file(&operator).is_ok());
}
