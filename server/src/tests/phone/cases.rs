//! Fingerprints, lost answers and wrong clocks.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use mdoc_authority::DocumentRef;
use mdoc_authority::access::Principal;
use mdoc_authority::openid4vci::OfferOrder;
use mdoc_client::engagement::{Ble, Transport};
use mdoc_client::holder::{Approval, Consent, ConsentRequest, Offer, Release, TokenOrder};
use mdoc_client::presentation::{Handover, ReaderSession};
use mdoc_client::wallet::{CopyOrder, Delivery, Wallet};
use mdoc_client::{
    Checks, DocRequest, Error, ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE, Method, Reader, Storage,
    VerifiedDocument,
};
use mdoc_kit::files;
use tokio::task::JoinHandle;

use super::app::{App, Reaction};
use crate::tests::life::STEADY;

fn wanted() -> [DocRequest; 1] {
    [DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "family_name")]
}

fn reader(app: &App) -> Reader {
    app.issuer.world.patient_reader([app.issuer.world.root(0)])
}

/// Gives the number of documents.
fn present(app: &App, offer: Offer) -> JoinHandle<Result<usize, Error>> {
    let reader = reader(app);
    tokio::spawn(async move {
        Ok(reader.retrieve_from(Method::WebApi, offer.endpoint(), &wanted()).await?.documents.len())
    })
}

async fn be_asked(
    app: &App,
    wallet: &Wallet,
) -> (ConsentRequest, JoinHandle<Result<usize, Error>>) {
    let reading = present(app, wallet.show_code(&TokenOrder::new(Release::all())).await.unwrap());
    (wallet.next_request(Duration::from_secs(60)).await.unwrap().unwrap(), reading)
}

fn deliveries(wallet: &Wallet) -> Vec<Delivery> {
    wallet.history().unwrap().iter().filter_map(|entry| entry.delivery).collect()
}

fn code_of<T>(outcome: Result<T, Error>) -> Option<ErrorCode> {
    outcome.err().map(|error| error.code())
}

async fn show_nearby(app: &App, wallet: &Wallet) -> Result<VerifiedDocument, Error> {
    let mut session = wallet.engage(vec![Transport::Ble(Ble::default())])?;
    let mut theirs = ReaderSession::start(session.engagement(), &Handover::Qr)?;
    session.receive(&theirs.request(&wanted(), None)?).await?.unwrap();
    assert_eq!(app.prompts(), 0);
    let answer = session.answer(&Approval::All).await?;
    let reader = reader(app);
    let verifying = reader.verify_with(Checks::ONLINE, |trust| Ok(theirs.receive(&answer, trust)?));
    Ok(verifying.await?.remove(0))
}

#[actix_web::test]
async fn one_showing_takes_one_prompt_however_many_answers_are_lost() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    for lost in 0..3 {
        let (request, reading) = be_asked(&app, &wallet).await;
        assert_eq!(app.prompts(), 0);
        app.issuer.proxy.lose_answers(lost);
        wallet.answer(&request, &Approval::All).await.unwrap();
        assert_eq!((reading.await.unwrap().unwrap(), app.prompts()), (1, 1));
    }
    let reading =
        present(&app, wallet.show_code_offline(&TokenOrder::new(Release::all())).await.unwrap());
    let request = wallet.next_request(Duration::from_secs(60)).await.unwrap().unwrap();
    wallet.answer(&request, &Approval::None).await.unwrap();
    assert_eq!((reading.await.unwrap().unwrap(), app.prompts()), (0, 0));
    assert_eq!(deliveries(&wallet), [Delivery::Sent; 4]);
}

#[actix_web::test]
async fn an_unconfirmed_answer_is_settled_after_a_restart_without_a_prompt() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let (request, reading) = be_asked(&app, &wallet).await;
    app.issuer.proxy.lose_answers(3);
    let outcome = wallet.answer(&request, &Approval::All).await;
    assert_eq!(code_of(outcome), Some(ErrorCode::OutcomeUnknown));
    assert_eq!((reading.await.unwrap().unwrap(), app.prompts()), (1, 1));

    let wallet = app.open(true);
    assert_eq!(deliveries(&wallet), [Delivery::Unconfirmed]);
    wallet.refresh().await.unwrap();
    assert_eq!((deliveries(&wallet), app.prompts()), (vec![Delivery::Sent], 0));
}

#[actix_web::test]
async fn a_prompt_that_is_dismissed_or_cancelled_shares_nothing() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let (request, reading) = be_asked(&app, &wallet).await;
    app.holder_will(Reaction::Dismiss);
    assert_eq!(code_of(wallet.answer(&request, &Approval::All).await), Some(ErrorCode::Cancelled));
    app.holder_will(Reaction::Ignore);
    tokio::select! {
        outcome = wallet.answer(&request, &Approval::All) => panic!("{outcome:?}"),
        () = app.element.finger.is_asked.notified() => {}
    }
    wallet.settle_history().await.unwrap();
    assert_eq!(deliveries(&wallet), [Delivery::NotSent, Delivery::Unconfirmed]);

    assert!(!reading.is_finished());
    reading.abort();
    app.issuer.world.clock.advance(Duration::from_secs(101));
    wallet.settle_history().await.unwrap();
    assert_eq!(deliveries(&wallet), [Delivery::NotSent; 2]);
}

#[actix_web::test]
async fn an_answer_that_the_issuer_has_forgotten_is_not_called_unsent() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let (request, reading) = be_asked(&app, &wallet).await;
    app.issuer.proxy.lose_answers(3);
    wallet.answer(&request, &Approval::All).await.unwrap_err();
    reading.await.unwrap().unwrap();
    app.issuer.world.clock.advance(Duration::from_hours(25));
    app.issuer.world.settle().await;
    wallet.settle_history().await.unwrap();
    assert_eq!(deliveries(&wallet), [Delivery::Unconfirmed]);
}

#[actix_web::test]
async fn nothing_is_shared_that_the_history_cannot_hold() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(1)).await.unwrap();
    app.prompts();
    let (request, reading) = be_asked(&app, &wallet).await;
    app.storage.has_no_room_for_history.store(true, SeqCst);
    assert_eq!(code_of(wallet.answer(&request, &Approval::All).await), Some(ErrorCode::File));
    assert_eq!(code_of(show_nearby(&app, &wallet).await), Some(ErrorCode::File));
    assert!(wallet.next_request(Duration::ZERO).await.unwrap().is_some() && !reading.is_finished());
}

#[actix_web::test]
async fn each_copy_is_shown_once_with_one_prompt_and_then_leaves_with_its_key() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    for order in [CopyOrder::new(2), CopyOrder::new(2).mac(true)] {
        assert_eq!(wallet.fetch(MDL_DOCTYPE, &order).await.unwrap().stored.len(), 2);
        assert_eq!(app.prompts(), 1);
    }
    app.holder_will(Reaction::Dismiss);
    assert_eq!(code_of(show_nearby(&app, &wallet).await), Some(ErrorCode::Cancelled));
    assert_eq!((app.prompts(), deliveries(&wallet)), (1, vec![]));
    app.holder_will(Reaction::Touch);
    for left in [3, 2, 1, 1] {
        assert!(wallet.copies().unwrap().iter().all(|copy| !copy.was_shown));
        assert!(show_nearby(&app, &wallet).await.unwrap().has_holder_binding());
        let keys = app.element.keys.list("mdocs").unwrap().len();
        assert_eq!((app.prompts(), wallet.copies().unwrap().len(), keys), (1, left, left));
    }
    assert!(!app.storage.list("cache/crl").unwrap().is_empty());
}

#[actix_web::test]
async fn a_refresh_fills_the_stock_again_once_half_of_it_is_used() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(3)).await.unwrap();
    use_up_and_refill(&app, &wallet).await;

    let app = App::new().await;
    let wallet = app.open(true);
    accept_an_offer(&app, &wallet, 3).await;
    use_up_and_refill(&app, &wallet).await;
}

async fn accept_an_offer(app: &App, wallet: &Wallet, count: u8) {
    let order = OfferOrder { has_tx_code: false, ttl_seconds: None };
    let subjects = app.issuer.world.subjects();
    let licence = DocumentRef::new(STEADY, MDL_DOCTYPE);
    let offer = subjects.offers.make(&Principal::command(), &licence, &order).await.unwrap();
    let web_roots = files::read_certificates(&[app.issuer.world.file("web-root.pem")]).unwrap();
    let mut acceptance = wallet.open_offer(&offer.link, &app.trust(), &web_roots).await.unwrap();
    acceptance.redeem(None).await.unwrap();
    assert_eq!(acceptance.fetch(count).await.unwrap()[0].stored.len(), usize::from(count));
}

async fn use_up_and_refill(app: &App, wallet: &Wallet) {
    for (showings, fetched, left) in [(1, 0, 2), (1, 2, 3), (3, 3, 3), (0, 0, 3)] {
        for _ in 0..showings {
            app.prompts();
            show_nearby(app, wallet).await.unwrap();
        }
        assert!(
            wallet.check_copies().await.unwrap().is_empty(),
            "the issuer is not told of a showing"
        );
        let (_, renewals) = wallet.refresh().await.unwrap();
        assert_eq!(renewals.iter().map(|it| it.stored.len()).sum::<usize>(), fetched);
        let copies = wallet.copies().unwrap();
        assert!(copies.len() == left && copies.iter().all(|copy| !copy.was_shown));
    }
}

#[actix_web::test]
async fn two_showings_at_once_neither_share_a_copy_unawares_nor_take_each_others() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(2)).await.unwrap();
    let be_asked_nearby = async || {
        let mut session = wallet.engage(vec![Transport::Ble(Ble::default())]).unwrap();
        let mut theirs = ReaderSession::start(session.engagement(), &Handover::Qr).unwrap();
        session.receive(&theirs.request(&wanted(), None).unwrap()).await.unwrap();
        session
    };
    let (mut first, mut second, mut third) =
        (be_asked_nearby().await, be_asked_nearby().await, be_asked_nearby().await);
    first.answer(&Approval::All).await.unwrap();
    second.answer(&Approval::All).await.unwrap();
    let refusal = third.answer(&Approval::All).await.unwrap_err();
    assert!(refusal.to_string().contains("the last new copy"), "{refusal}");

    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(1)).await.unwrap();
    for (session, copies_left) in [(first, 2), (second, 1)] {
        drop(session);
        assert_eq!(wallet.copies().unwrap().len(), copies_left);
    }
}

#[actix_web::test]
async fn two_different_answers_that_are_both_lost_stay_unconfirmed() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let (request, reading) = be_asked(&app, &wallet).await;
    for approval in [Approval::All, Approval::None] {
        app.issuer.proxy.lose_answers(3);
        wallet.answer(&request, &approval).await.unwrap_err();
    }
    assert_eq!(reading.await.unwrap().unwrap(), 1);
    wallet.settle_history().await.unwrap();
    assert_eq!(deliveries(&wallet), [Delivery::Unconfirmed; 2]);
}

#[actix_web::test]
async fn an_answer_to_an_issuer_that_kept_no_receipts_is_not_called_unsent() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let (request, reading) = be_asked(&app, &wallet).await;
    let mut from_release_0_1 = serde_json::json!(request);
    from_release_0_1["id"] = "answered-before-the-upgrade".into();
    app.issuer.proxy.lose_answers(3);
    let request = serde_json::from_value(from_release_0_1).unwrap();
    wallet.answer(&request, &Approval::All).await.unwrap_err();
    wallet.settle_history().await.unwrap();
    assert_eq!(deliveries(&wallet), [Delivery::Unconfirmed]);
    reading.abort();
}

#[actix_web::test]
async fn an_unfinished_order_is_finished_in_place_of_copies_that_are_owed() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(1)).await.unwrap();
    app.holder_will(Reaction::Ignore);
    let order = CopyOrder::new(3);
    tokio::select! {
        outcome = wallet.fetch(MDL_DOCTYPE, &order) => panic!("{outcome:?}"),
        () = app.element.finger.is_asked.notified() => {}
    }
    app.holder_will(Reaction::Touch);
    let renamed = mdoc_core::testing::licence(serde_json::json!({"family_name": "Renamed"}));
    let licence = DocumentRef::new(STEADY, MDL_DOCTYPE);
    app.issuer.world.subjects().register.put(&Principal::command(), &licence, &renamed).unwrap();
    let renewal = wallet.refresh().await.unwrap().1.remove(0);
    assert_eq!((renewal.dropped, renewal.stored.len()), (1, 3));
}

#[actix_web::test]
async fn a_fetch_that_is_cut_short_is_finished_later_with_the_same_keys() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    app.holder_will(Reaction::Ignore);
    let order = CopyOrder::new(3);
    tokio::select! {
        outcome = wallet.fetch(MDL_DOCTYPE, &order) => panic!("{outcome:?}"),
        () = app.element.finger.is_asked.notified() => {}
    }
    let keys = app.element.keys.list("mdocs").unwrap();
    app.holder_will(Reaction::Touch);
    let (_, renewals) = app.open(true).refresh().await.unwrap();
    assert_eq!((renewals[0].stored.len(), app.element.keys.list("mdocs").unwrap()), (3, keys));
}

#[actix_web::test]
async fn an_order_is_for_at_most_a_hundred_copies() {
    let app = App::new().await;
    let wallet = app.enrolled().await;
    let refusal = wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(101)).await.unwrap_err();
    assert!(refusal.to_string().contains("order 1 to 100 copies"), "{refusal}");
}

#[actix_web::test]
async fn a_wallet_gains_a_waiting_key_later_and_can_start_again_once_it_is_revoked() {
    let app = App::new().await;
    app.enrol(&app.open(false)).await;
    let wallet = app.open(true);
    wallet.fetch(MDL_DOCTYPE, &CopyOrder::new(1)).await.unwrap();
    assert_eq!(app.prompts(), 3);
    wallet.add_waiting_key().await.unwrap();
    let wallet = app.open(true);
    wallet.refresh().await.unwrap();
    assert_eq!(app.prompts(), 1);

    let first_key = wallet.device_key().await.unwrap();
    let holder = wallet.holder().unwrap();
    app.issuer.proxy.lose_answers(1);
    holder.revoke_device(holder.enrollment().device_id()).await.unwrap();
    assert_eq!(code_of(wallet.refresh().await), Some(ErrorCode::DeviceRefused));
    wallet.forget_enrollment().await.unwrap();
    assert!(app.element.keys.list("mdocs").unwrap().is_empty());
    app.enrol(&wallet).await;
    assert_ne!(wallet.device_key().await.unwrap(), first_key);
}

#[actix_web::test]
async fn a_wrong_clock_is_corrected_for_calls_offline_codes_and_offers() {
    let app = App::new().await;
    app.issuer.world.clock.advance(Duration::from_hours(1));
    let mut given = TokenOrder::new(Release::all());
    given.consent = Consent::Given;
    app.clock.seconds_fast.store(600, SeqCst);
    app.enrol(&app.open(true)).await;
    for seconds_fast in [45, 600, -600, 0] {
        app.clock.seconds_fast.store(seconds_fast, SeqCst);
        app.open(true).refresh().await.unwrap();
        let offer = app.open(true).show_code_offline(&given).await.unwrap();
        assert_eq!(present(&app, offer).await.unwrap().unwrap(), 1, "{seconds_fast}");
    }

    app.clock.seconds_fast.store(600, SeqCst);
    accept_an_offer(&app, &app.open(true), 2).await;
}
