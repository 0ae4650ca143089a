//! ETSI's lists, in XML and in JSON. Each is verified with the certificate that it brings.
#![no_main]

use mdoc_fuzz::NOW;
use mdoc_vical::etsi::SignedList;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(signed) = SignedList::read(data) else { return };
    // A changed list fails its digest, so only this reaches the content.
    let unverified = signed.unverified().map(|(list, _)| list);
    let _ = unverified.as_ref().map(|list| (list.all_entries(*NOW), list.lists_below().count()));
    if let Ok(verified) = signed.chain().and_then(|chain| signed.verify_at_any_time(&chain)) {
        assert_eq!(unverified.as_ref(), Ok(&*verified), "the file reads as what was signed");
    }
});
