//! Builds a plan's parent and child clients, with a model of each client's expected host and identity.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::layer::{Duplicates, Layer, Next, Retry, TokenRefresh};
use axios::mock::MockAdapter;
use axios::{Body, BoxFuture, Client, Config, HeaderMap, Request, Response};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::plan::{API, Added, Changed, Credentials, Plan, RATE, Root};
use super::server::{Identity, World};
use crate::rig::ms;

pub struct Member {
    pub client: Client,
    pub base: &'static str,
    pub identity: Identity,
}

/// A layer that appends an `x-layer` header each time it runs.
struct Marks(#[expect(dead_code, reason = "it shows when the layer is freed")] Arc<Mutex<World>>);

impl Layer for Marks {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        let mut request = request.clone();
        request.headers_mut().append("x-layer", 1.into());
        Box::pin(async move { next.run(&request).await })
    }
}

pub fn give(config: Config, credentials: Credentials, name: &str) -> (Config, Identity) {
    match credentials {
        Credentials::Bearer => {
            (config.bearer_auth(name), Identity::Fixed(format!("Bearer {name}")))
        }
        Credentials::Basic => {
            let value = format!("Basic {}", BASE64_STANDARD.encode(format!("{name}:")));
            (config.basic_auth(name, ""), Identity::Fixed(value))
        }
        #[cfg(feature = "digest")]
        Credentials::Digest => (config.digest_auth(name, ""), Identity::Digest(name.to_owned())),
        Credentials::Removed => (config.remove_header("authorization"), Identity::Nobody),
    }
}

/// A token refresh with single-use refresh tokens. Each token response contains the next refresh token.
pub fn refresh(world: &Arc<Mutex<World>>) -> TokenRefresh {
    let world = world.clone();
    TokenRefresh::new(move |api| {
        let world = world.clone();
        async move {
            let secret = world.lock().unwrap().vault.clone();
            let [token, next]: [String; 2] =
                api.post("/token").body(secret.clone()).await?.json()?;
            let vault = &mut world.lock().unwrap().vault;
            if *vault == secret {
                *vault = next;
            }
            Ok(token)
        }
    })
}

fn root(
    plan: &Root,
    mock: &MockAdapter,
    refresh: TokenRefresh,
    world: &Arc<Mutex<World>>,
) -> Client {
    let mut builder = axios::builder().adapter(mock.clone()).layer(Marks(world.clone()));
    let retry = Retry::new(2).delay(Duration::ZERO);
    builder = match plan.retry {
        Some(Added::BySetter) => builder.retry(retry),
        Some(Added::AsLayer) => builder.layer(retry),
        None => builder,
    };
    let refresh = if plan.names_origin { refresh.origin(API) } else { refresh };
    builder = match plan.refresh {
        Added::BySetter => builder.token_refresh(refresh),
        Added::AsLayer => builder.layer(refresh),
    };
    builder = builder.duplicates(plan.shares.then(Duplicates::share));
    if plan.is_limited {
        builder = builder.rate_limit(RATE.0, ms(RATE.1));
    }
    if plan.has_template {
        builder = builder.build().unwrap().create();
    }
    let client = builder.base_url(API).header("x-client", 0).build().unwrap();
    if plan.writes_defaults_back {
        client.update_defaults(client.defaults().header("x-changed", 1)).unwrap();
    }
    client
}

/// Adds an interceptor that delays a call, tags it, wraps its body, and records who is signed in
/// after the delay.
fn intercept(client: &Client, mock: &MockAdapter, world: &Arc<Mutex<World>>) {
    let (clock, world) = (mock.clock().clone(), world.clone());
    client.interceptors().request().add_async(move |config| {
        let (clock, world) = (clock.clone(), world.clone());
        async move {
            let Some(run) = config.get_custom::<usize>("run") else { return Ok(config) };
            clock.sleep(ms(config.get_custom("delay").unwrap())).await;
            let wrap = |body: Body, _: &mut HeaderMap| match &body.as_bytes().unwrap()[..] {
                b"" => Ok(body),
                content => Ok([b"<", content, b">"].concat().into()),
            };
            let account = world.lock().unwrap().account;
            Ok(config.tag(format!("run{run}")).transform_request(wrap).custom("account", account))
        }
    });
}

pub fn build(
    plan: &Plan,
    mock: &MockAdapter,
    refresh: TokenRefresh,
    world: &Arc<Mutex<World>>,
) -> Vec<Member> {
    let client = root(&plan.root, mock, refresh, world);
    let mut family = vec![Member { client, base: API, identity: Identity::SignedIn }];
    for child in &plan.children {
        let (number, parent) = (family.len(), &family[child.parent % family.len()]);
        let mut identity = parent.identity.clone();
        let mut change = |mut config: Config| {
            config = config.header("x-client", number);
            if let Some(base) = child.base {
                config = config.base_url(base);
            }
            if let Some(credentials) = child.credentials {
                // At the same config level, an inherited `auth` would take precedence over a
                // header, so replace it first.
                let config = if credentials == Credentials::Removed {
                    config.bearer_auth("")
                } else {
                    config
                };
                let given;
                (given, identity) = give(config, credentials, &format!("client{number}"));
                return given;
            }
            config
        };
        let builder = parent.client.create();
        let client = match child.changed {
            Changed::InBuilder => builder.config(change(Config::new())).build().unwrap(),
            Changed::ByUpdate | Changed::ByWritingBack => builder.build().unwrap(),
        };
        match child.changed {
            Changed::InBuilder => {}
            Changed::ByUpdate => client.update_defaults(change(Config::new())).unwrap(),
            Changed::ByWritingBack => client.update_defaults(change(client.defaults())).unwrap(),
        }
        family.push(Member { client, base: child.base.unwrap_or(parent.base), identity });
    }
    family.iter().for_each(|member| intercept(&member.client, mock, world));
    family
}
