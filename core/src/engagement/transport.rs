//! The ways to reach a device that an engagement can list. The radios are the app's business.

use crate::cbor::{self, Cbor};

/// One entry of the engagement's key 2.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Transport {
    /// NFC.
    Nfc {
        /// The longest command data field, 255 to 65,535.
        max_command: u32,
        /// The longest response data field, 256 to 65,536.
        max_response: u32,
    },
    /// Bluetooth Low Energy.
    Ble(Ble),
    /// Wi-Fi Aware.
    WifiAware(WifiAware),
    /// A website's address; only in a reader's engagement.
    Website(String),
    /// A kind or version that we do not know, or whose options we cannot read, as it came.
    Other {
        /// The kind's number.
        kind: u64,
        /// Its version.
        version: u64,
        /// Its options.
        options: Cbor,
    },
}

impl Transport {
    /// A name for people.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Nfc { .. } => "NFC",
            Self::Ble(_) => "BLE",
            Self::WifiAware(_) => "Wi-Fi Aware",
            Self::Website(_) => "website",
            Self::Other { .. } => "unknown",
        }
    }

    pub(super) fn from_cbor(item: &Cbor) -> Option<Self> {
        let [kind, version, options, ..] = item.as_array()?.as_slice() else { return None };
        let kind = cbor::integer(kind)?;
        let version = cbor::integer(version)?;
        let known = if version == 1 { Self::known(kind, Options(options)) } else { None };
        Some(known.unwrap_or_else(|| Self::Other { kind, version, options: options.clone() }))
    }

    pub(super) fn to_cbor(&self) -> Cbor {
        let (kind, version, options) = match self {
            Self::Nfc { max_command, max_response } => {
                let sizes = [(0, Some((*max_command).into())), (1, Some((*max_response).into()))];
                (NFC, 1, cbor::map(sizes))
            }
            Self::Ble(ble) => (BLE, 1, ble.to_cbor()),
            Self::WifiAware(wifi) => (WIFI_AWARE, 1, wifi.to_cbor()),
            Self::Website(uri) => (WEBSITE, 1, cbor::map([(0, Some(uri.as_str().into()))])),
            Self::Other { kind, version, options } => (*kind, *version, options.clone()),
        };
        Cbor::Array(vec![kind.into(), version.into(), options])
    }

    fn known(kind: u64, options: Options) -> Option<Self> {
        Some(match kind {
            NFC => Self::Nfc { max_command: options.number(0)?, max_response: options.number(1)? },
            BLE => Self::Ble(Ble {
                peripheral_uuid: options.uuid_if_flagged(0, 10)?,
                central_uuid: options.uuid_if_flagged(1, 11)?,
                address: options.bytes(20),
                l2cap_psm: options.number(21),
            }),
            WIFI_AWARE => Self::WifiAware(WifiAware {
                passphrase: options.text(0),
                operating_class: options.number(1),
                channel: options.number(2),
                bands: options.bytes(3).unwrap_or_default(),
            }),
            WEBSITE => Self::Website(options.text(0)?),
            _ => return None,
        })
    }
}

/// The options of Bluetooth Low Energy. A mode is offered by giving its service UUID.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ble {
    /// The service, when the phone can be the peripheral.
    pub peripheral_uuid: Option<[u8; 16]>,
    /// The service, when the phone can be the central.
    pub central_uuid: Option<[u8; 16]>,
    /// The phone's address; written only with the peripheral mode.
    pub address: Option<Vec<u8>>,
    /// The L2CAP channel, if one is offered.
    pub l2cap_psm: Option<u32>,
}

impl Ble {
    fn to_cbor(&self) -> Cbor {
        let uuid = |uuid: Option<[u8; 16]>| uuid.map(|bytes| bytes.as_slice().into());
        cbor::map([
            (0, Some(self.peripheral_uuid.is_some().into())),
            (1, Some(self.central_uuid.is_some().into())),
            (10, uuid(self.peripheral_uuid)),
            (11, uuid(self.central_uuid)),
            (20, self.peripheral_uuid.and(self.address.clone()).map(Cbor::Bytes)),
            (21, self.l2cap_psm.map(Into::into)),
        ])
    }
}

/// The options of Wi-Fi Aware.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WifiAware {
    /// Without one, both sides derive it from the device key.
    pub passphrase: Option<String>,
    /// The channel's operating class.
    pub operating_class: Option<u32>,
    /// The channel's number.
    pub channel: Option<u32>,
    /// The supported bands.
    pub bands: Vec<u8>,
}

impl WifiAware {
    fn to_cbor(&self) -> Cbor {
        cbor::map([
            (0, self.passphrase.as_deref().map(Into::into)),
            (1, self.operating_class.map(Into::into)),
            (2, self.channel.map(Into::into)),
            (3, Some(self.bands.as_slice().into())),
        ])
    }
}

#[derive(Clone, Copy)]
struct Options<'a>(&'a Cbor);

impl Options<'_> {
    fn number(self, key: u8) -> Option<u32> {
        cbor::integer(cbor::member(self.0, key)?)
    }

    fn text(self, key: u8) -> Option<String> {
        cbor::member(self.0, key)?.as_text().map(Into::into)
    }

    fn bytes(self, key: u8) -> Option<Vec<u8>> {
        cbor::member(self.0, key)?.as_bytes().cloned()
    }

    /// The outer `None` means that the options are unreadable.
    fn uuid_if_flagged(self, flag: u8, uuid: u8) -> Option<Option<[u8; 16]>> {
        match cbor::member(self.0, flag)?.as_bool()? {
            true => self.bytes(uuid)?.try_into().ok().map(Some),
            false => Some(None),
        }
    }
}

const NFC: u64 = 1;
const BLE: u64 = 2;
const WIFI_AWARE: u64 = 3;
const WEBSITE: u64 = 4;
