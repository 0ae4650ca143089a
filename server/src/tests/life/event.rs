//! What can happen to an authority, and how often.

use mdoc_authority::Status;
use mdoc_crypto::x509::Profile;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};

pub const HOLDERS: usize = 3;
pub const WALLETS: usize = 3;
/// Wallets of other makers, which speak OpenID4VCI.
pub const APPS: usize = 2;

#[derive(Clone)]
pub struct Life {
    pub is_on_postgres: bool,
    pub first_root_days: u32,
    pub events: Vec<Event>,
}

#[derive(Debug, Clone, Copy)]
pub enum Event {
    /// Nobody does anything, whatever falls due.
    Wait {
        days: u32,
    },

    /// Each holder's row, or none.
    Sync([Option<Row>; HOLDERS]),
    Put {
        holder: usize,
        has_category_a: bool,
    },
    SetStatus {
        holder: usize,
        status: Status,
    },
    Reissue {
        holder: usize,
    },
    Erase {
        holder: usize,
    },

    Enrol {
        wallet: usize,
        holder: usize,
    },
    Fetch {
        wallet: usize,
    },
    /// It goes offline, or comes back.
    ToggleOnline {
        wallet: usize,
    },
    RevokeDevice {
        wallet: usize,
    },

    /// That many answers in a row do not reach the wallet.
    LoseAnswers {
        wallet: usize,
        call: LostCall,
        count: usize,
    },

    /// The app is shown an offer, and keeps it for later.
    Offer {
        app: usize,
        holder: usize,
    },
    Accept {
        app: usize,
    },
    Refresh {
        app: usize,
    },
    RevokeApp {
        app: usize,
    },
    FollowRemedies,
    Ceremony {
        all: bool,
        moves: bool,
        is_answer_lost: bool,
    },
    /// `which` counts among the live certificates of that profile.
    Steal {
        profile: Profile,
        which: usize,
        is_replaced_at_once: bool,
    },
    Rollover,
    /// A TLS certificate and a second signer, under the CA's newest root, put into the configuration.
    RenewByHand,

    /// If it is broken, another part of the same edit is wrong.
    Reload {
        hides_categories: bool,
        is_broken: bool,
    },
    Restart,
    RotateDataKey,
    BackUp,
    Restore {
        has_old_database: bool,
    },
}

#[derive(Debug, Clone, Copy)]
pub enum LostCall {
    Enrol,
    Fetch,
    Approve,
}

#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub is_suspended: bool,
    pub has_category_a: bool,
}

impl Life {
    pub fn of_seed(seed: u64) -> Self {
        let bytes = seed.to_le_bytes().repeat(4);
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &bytes);
        let mut runner = TestRunner::new_with_rng(Default::default(), random);
        let first_root_days = (1100..=3285u32).new_tree(&mut runner).unwrap().current();
        let any_event = any_event();
        let mut events = Vec::new();
        for holder in 0..HOLDERS {
            events.extend([
                Event::Put { holder, has_category_a: true },
                Event::Enrol { wallet: holder, holder },
            ]);
        }
        let mut days_left = 3653;
        while days_left > 0 {
            let event = any_event.new_tree(&mut runner).unwrap().current();
            events.push(event);
            if let Event::Wait { days } = event {
                days_left -= days.min(days_left);
                // Most operators look at their alerts, most of the time.
                let is_diligent =
                    proptest::bool::weighted(0.7).new_tree(&mut runner).unwrap().current();
                events.extend(is_diligent.then_some(Event::FollowRemedies));
            }
        }
        // They are drawn last, so that a change to them leaves each seed's other events as they are.
        for (chance, event) in [(0.3, any_event_of_an_app().boxed()), (0.08, any_loss().boxed())] {
            let perhaps = proptest::option::weighted(chance, event);
            let mut draw = || perhaps.new_tree(&mut runner).unwrap().current();
            events = events.into_iter().flat_map(|event| [Some(event), draw()]).flatten().collect();
        }
        Self { is_on_postgres: seed % 4 == 3, first_root_days, events }
    }
}

fn any_loss() -> impl Strategy<Value = Event> {
    let call = select(&[LostCall::Enrol, LostCall::Fetch, LostCall::Approve][..]);
    // The library tries three times, so with more the app must call again.
    (0..WALLETS, call, 1..=4usize).prop_map(|(wallet, call, count)| Event::LoseAnswers {
        wallet,
        call,
        count,
    })
}

fn any_event_of_an_app() -> impl Strategy<Value = Event> {
    prop_oneof![
        6 => (0..APPS, 0..HOLDERS).prop_map(|(app, holder)| Event::Offer { app, holder }),
        7 => (0..APPS).prop_map(|app| Event::Accept { app }),
        8 => (0..APPS).prop_map(|app| Event::Refresh { app }),
        1 => (0..APPS).prop_map(|app| Event::RevokeApp { app }),
    ]
}

fn any_event() -> impl Strategy<Value = Event> {
    use proptest::bool::weighted;
    let row = (weighted(0.2), any::<bool>())
        .prop_map(|(is_suspended, has_category_a)| Row { is_suspended, has_category_a });
    let status = select(&[Status::Active, Status::Active, Status::Suspended, Status::Revoked][..]);
    let profile = select(
        &[Profile::TlsServer, Profile::JwsSigner, Profile::DocumentSigner, Profile::StatusSigner][..],
    );
    prop_oneof![
        40 => (1..=85u32).prop_map(|days| Event::Wait { days }),
        6 => (86..=200u32).prop_map(|days| Event::Wait { days }),
        1 => (400..=800u32).prop_map(|days| Event::Wait { days }),
        6 => proptest::array::uniform(proptest::option::weighted(0.85, row)).prop_map(Event::Sync),
        8 => (0..HOLDERS, any::<bool>()).prop_map(|(holder, has_category_a)| Event::Put { holder, has_category_a }),
        6 => (0..HOLDERS, status).prop_map(|(holder, status)| Event::SetStatus { holder, status }),
        4 => (0..HOLDERS).prop_map(|holder| Event::Reissue { holder }),
        2 => (0..HOLDERS).prop_map(|holder| Event::Erase { holder }),
        8 => (0..WALLETS, 0..HOLDERS).prop_map(|(wallet, holder)| Event::Enrol { wallet, holder }),
        25 => (0..WALLETS).prop_map(|wallet| Event::Fetch { wallet }),
        4 => (0..WALLETS).prop_map(|wallet| Event::ToggleOnline { wallet }),
        1 => (0..WALLETS).prop_map(|wallet| Event::RevokeDevice { wallet }),
        5 => Just(Event::FollowRemedies),
        8 => (weighted(0.2), weighted(0.5), weighted(0.2))
            .prop_map(|(all, moves, is_answer_lost)| Event::Ceremony { all, moves, is_answer_lost }),
        8 => (profile, 0..4usize, any::<bool>())
            .prop_map(|(profile, which, is_replaced_at_once)| Event::Steal { profile, which, is_replaced_at_once }),
        2 => Just(Event::Rollover),
        2 => Just(Event::RenewByHand),
        4 => (any::<bool>(), weighted(0.3)).prop_map(|(hides_categories, is_broken)| Event::Reload { hides_categories, is_broken }),
        2 => Just(Event::Restart),
        1 => Just(Event::RotateDataKey),
        4 => Just(Event::BackUp),
        3 => any::<bool>().prop_map(|has_old_database| Event::Restore { has_old_database }),
    ]
}
