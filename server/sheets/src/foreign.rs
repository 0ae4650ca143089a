//! Files that are not read, and what to call them.

/// What a file is, if its first bytes show it to be no register that we read.
pub fn by_first_bytes(start: &[u8]) -> Option<&'static str> {
    let known = SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature));
    let is_access = start.get(4..).is_some_and(|rest| {
        rest.starts_with(b"Standard Jet DB") || rest.starts_with(b"Standard ACE DB")
    });
    let is_tar = start.get(257..).is_some_and(|rest| rest.starts_with(b"ustar"));
    known
        .map(|(_, what)| *what)
        .or(is_access.then_some("is an Access database; export its table as CSV"))
        .or(is_tar.then_some("is a tar archive; unpack it first"))
}

/// What a text is, in which no header was found.
pub fn by_text(head: &str) -> Option<&'static str> {
    let mut lines = head.lines().take(MAX_LINES).map(str::trim);
    lines.find_map(|line| {
        let capitals = line.get(..16).unwrap_or(line).to_ascii_uppercase();
        if is_rule(line) || line.starts_with("-[ RECORD") {
            Some(DRAWN_TABLE)
        } else if SQL_STARTS.iter().any(|start| capitals.starts_with(start)) {
            Some("is a dump of SQL statements; export the table as CSV")
        } else {
            None
        }
    })
}

/// Whether this is a line that a database's terminal draws below its header.
pub fn is_rule(line: &str) -> bool {
    let is_stroke = |c: char| matches!(c, '-' | '=' | '─' | '═');
    let is_joint = |c: char| " \t+|,;:".contains(c) || matches!(c, '\u{2500}'..='\u{257F}');
    let strokes = line.split(|c| !is_stroke(c)).filter(|run| run.chars().count() > 2);
    line.chars().all(|c| is_stroke(c) || is_joint(c)) && strokes.count() > 1
}

pub const DRAWN_TABLE: &str = "is a table drawn for people to read, such as psql's aligned output, in which values \
    can be padded, wrapped or cut. Export it as CSV, for example with psql --csv";
const COMPRESSED: &str = "is compressed; unpack it first";
const PICTURE: &str = "is a picture, not a table";
const SIGNATURES: [(&[u8], &str); 15] = [
    (b"\xD0\xCF\x11\xE0", "is an old .xls workbook, or has a password; save it as .xlsx or CSV"),
    (b"\x1F\x8B", COMPRESSED),
    (b"BZh91AY", COMPRESSED),
    (b"\xFD7zXZ", COMPRESSED),
    (b"\x28\xB5\x2F\xFD", COMPRESSED),
    (b"7z\xBC\xAF", COMPRESSED),
    (b"Rar!\x1A", COMPRESSED),
    (b"%PDF-", "is a PDF; export the table as CSV"),
    (b"{\\rtf", "is an RTF document; export the table as CSV"),
    (b"SQLite format 3\0", "is an SQLite database; export its table as CSV"),
    (b"PGDMP", "is a PostgreSQL dump; export the table as CSV"),
    (b"PGCOPY\n", "is PostgreSQL's binary COPY format; export the table as CSV"),
    (b"PAR1\x15", "is a Parquet file; export it as CSV"),
    (b"\x89PNG", PICTURE),
    (b"\xFF\xD8\xFF", PICTURE),
];
const SQL_STARTS: [&str; 4] =
    ["INSERT INTO ", "CREATE TABLE ", "-- POSTGRESQL DA", "-- MYSQL DUMP"];
const MAX_LINES: usize = 60;
