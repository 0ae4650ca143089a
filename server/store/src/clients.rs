//! OpenID clients, and the ids of their assertions.

use diesel::prelude::*;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::error::StoreError;
use crate::model::Withdrawal;
use crate::schema::clients;
use crate::store::Store;

#[derive(Clone, Serialize, Deserialize)]
pub struct Client {
    pub id: String,
    pub name: Option<String>,
    pub redirect_uris: Vec<String>,
    pub method: AuthMethod,
    /// From [`Store::hash_client_secret`].
    pub secret_hash: Option<String>,
    pub jwks: Option<Json>,
    /// `None` for a client that an operator registered.
    pub expires_at: Option<Timestamp>,
    pub retains: bool,
}

impl Client {
    /// Its id, if that can be relied on to say who is asking.
    pub fn known_id(&self) -> Option<&str> {
        (self.expires_at.is_none() && self.method != AuthMethod::None).then_some(&self.id)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    #[default]
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
    None,
}

impl Store {
    /// Gives `false`, and changes nothing, if its id is taken.
    pub fn add_client(&self, client: &Client) -> Result<bool, StoreError> {
        let hash = self.client_hash(&client.id);
        let sealed = self.seal_json(clients::sealed::place(&hash), client)?;
        let expires_at = clients::expires_at.eq(client.expires_at.map(Timestamp::as_second));
        let row = (clients::hash.eq(&hash), expires_at, clients::sealed.eq(&sealed));
        self.add_unless_there(|db| diesel::insert_into(clients::table).values(row).execute(db))
    }

    /// Gives whether it is new.
    pub fn put_client(&self, client: &Client) -> Result<bool, StoreError> {
        let hash = self.client_hash(&client.id);
        let sealed = self.seal_json(clients::sealed::place(&hash), client)?;
        let expires_at = client.expires_at.map(Timestamp::as_second);
        self.connections.write(|db| {
            let values = (clients::expires_at.eq(expires_at), clients::sealed.eq(&sealed));
            let is_new = diesel::update(clients::table.find(&hash)).set(values).execute(db)? == 0;
            if is_new {
                diesel::insert_into(clients::table)
                    .values((clients::hash.eq(&hash), values))
                    .execute(db)?;
            } else if expires_at.is_none() {
                self.record_withdrawal(db, &Withdrawal::Client(client.id.clone()))?;
            }
            Ok(is_new)
        })
    }

    pub async fn client(&self, id: &str, now: Timestamp) -> Result<Option<Client>, StoreError> {
        let hash = self.client_hash(id);
        let sealed = self.credentials.clients.ask(hash.clone()).await?;
        let client: Option<Client> = sealed
            .map(|sealed| self.open_json(clients::sealed::place(&hash), &sealed))
            .transpose()?;
        Ok(client.filter(|client| client.expires_at.is_none_or(|end| now < end)))
    }

    pub fn operators_clients(&self) -> Result<Vec<Client>, StoreError> {
        let rows = clients::table
            .filter(clients::expires_at.is_null())
            .select((clients::hash, clients::sealed));
        let rows: Vec<(Vec<u8>, Vec<u8>)> = self.connections.read(|db| Ok(rows.load(db)?))?;
        rows.iter()
            .map(|(hash, sealed)| self.open_json(clients::sealed::place(hash), sealed))
            .collect()
    }

    /// Gives whether there was one.
    pub fn delete_client(&self, id: &str) -> Result<bool, StoreError> {
        let hash = self.client_hash(id);
        self.connections.write(|db| {
            let existed = diesel::delete(clients::table.find(&hash)).execute(db)? > 0;
            existed
                .then(|| self.record_withdrawal(db, &Withdrawal::Client(id.into())))
                .transpose()
                .map(|_| existed)
        })
    }

    /// Keyed, so comparing two in ordinary time tells nobody anything.
    pub fn hash_client_secret(&self, secret: &str) -> String {
        hex::encode(self.keys.hash("client secret", secret.as_bytes()))
    }

    fn client_hash(&self, id: &str) -> Vec<u8> {
        self.keys.hash("client", id.as_bytes()).to_vec()
    }
}
