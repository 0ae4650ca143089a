use mdoc_core::ErrorCode;

#[test]
fn the_manual_lists_every_code_and_the_temporary_ones_apart() {
    let manual = include_str!("../../../docs/error-codes.md");
    let codes_in = |text: &str| {
        let names = text.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
        names.map(|name| ErrorCode::from_name(name).unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(codes_in(manual), ErrorCode::ALL);

    let section = manual.split("\n## ").find(|section| section.starts_with("Try again")).unwrap();
    let temporary: Vec<_> =
        ErrorCode::ALL.iter().copied().filter(|code| code.is_temporary()).collect();
    assert_eq!(codes_in(section), temporary);
}
