//! Just enough DER to write certificates, sharing no code with what is tested.

use der::asn1::ObjectIdentifier;
use jiff::Timestamp;

pub fn tagged(tag: u8, content: &[u8]) -> Vec<u8> {
    let length = match content.len().to_be_bytes() {
        [.., 0, short @ ..0x80] => vec![short],
        [.., 0, low] => vec![0x81, low],
        [.., high, low] => vec![0x82, high, low],
    };
    [&[tag], length.as_slice(), content].concat()
}

pub fn sequence(parts: &[Vec<u8>]) -> Vec<u8> {
    tagged(0x30, &parts.concat())
}

pub fn oid(dotted: &str) -> Vec<u8> {
    tagged(0x06, ObjectIdentifier::new(dotted).unwrap().as_bytes())
}

pub fn bits(bytes: &[u8]) -> Vec<u8> {
    tagged(0x03, &[&[0], bytes].concat())
}

pub fn time(time: Timestamp) -> Vec<u8> {
    tagged(0x17, time.strftime("%y%m%d%H%M%SZ").to_string().as_bytes())
}

pub fn hex(digits: &str) -> Vec<u8> {
    hex::decode(digits).unwrap()
}

/// A `DistributionPointName` with one URI, under its tag.
pub fn point(url: &str) -> Vec<u8> {
    tagged(0xA0, &tagged(0xA0, &tagged(0x86, url.as_bytes())))
}

#[derive(Clone, Default)]
pub struct Extensions(pub Vec<(&'static str, bool, Vec<u8>)>);

impl Extensions {
    pub fn set(&mut self, id: &'static str, critical: bool, value: Vec<u8>) {
        self.remove(id);
        self.0.push((id, critical, value));
    }

    pub fn remove(&mut self, id: &str) {
        self.0.retain(|(own, ..)| *own != id);
    }

    pub fn has(&self, id: &str) -> bool {
        self.0.iter().any(|(own, ..)| *own == id)
    }

    /// Nothing if there are none.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let one = |(id, critical, value): &(&str, bool, Vec<u8>)| {
            let flag = if *critical { hex("0101ff") } else { Vec::new() };
            sequence(&[oid(id), flag, tagged(0x04, value)])
        };
        (!self.0.is_empty()).then(|| sequence(&self.0.iter().map(one).collect::<Vec<_>>()))
    }
}
