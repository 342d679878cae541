//! Who may ask what. It covers every route but the console's files, so a new one cannot forget it.

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::Settings;
use super::error::ApiError;

/// What [`guard`] needs to know about one listener.
#[derive(Clone)]
pub struct AccessRules {
    pub settings: Arc<ArcSwap<Settings>>,
    /// Only then may a client read without the token.
    pub on_loopback: bool,
}

/// Passes on a request that has the token, or that only reads and comes over loopback.
pub async fn guard(State(rules): State<AccessRules>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let has_token = headers
        .get(AUTHORIZATION)
        .and_then(bearer)
        .map(|given| is_token(given, &rules.settings.load().token));
    let is_open = rules.on_loopback && matches!(*request.method(), Method::GET | Method::HEAD);
    match has_token {
        Some(true) => next.run(request).await,
        _ if is_open && headers.get_all(HOST).iter().all(names_loopback) => next.run(request).await,
        // A web page whose own name has been pointed at 127.0.0.1 must not read the site.
        _ if is_open => {
            let message = "without the token, the Host header must be localhost or a loopback address";
            ApiError::new(StatusCode::FORBIDDEN, message).into_response()
        }
        Some(false) => unauthorized("the token is wrong"),
        None => unauthorized("this request needs the header `Authorization: Bearer <token>`"),
    }
}

fn unauthorized(message: &str) -> Response {
    ([(WWW_AUTHENTICATE, "Bearer")], ApiError::new(StatusCode::UNAUTHORIZED, message)).into_response()
}

fn names_loopback(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

fn bearer(header: &HeaderValue) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"bearer ";
    let (scheme, token) = header.as_bytes().split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then(|| token.trim_ascii())
}

/// Comparing digests hides the token's length too.
fn is_token(given: &[u8], token: &str) -> bool {
    !token.is_empty() && bool::from(Sha256::digest(given)[..].ct_eq(&Sha256::digest(token)[..]))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use axum::body::Body;
    use axum::routing::get;
    use axum::{Router, middleware};
    use hyper::service::Service;
    use hyper_util::service::TowerToHyperService;

    use super::*;

    async fn status_off_loopback(token: &str, authorization: &str) -> StatusCode {
        let settings = Arc::new(ArcSwap::from_pointee(Settings { token: token.into() }));
        let app = Router::new()
            .route("/", get(|| async {}))
            .layer(middleware::from_fn_with_state(AccessRules { settings, on_loopback: false }, guard));
        let request = Request::get("/").header(HOST, "gateway.test").header(AUTHORIZATION, authorization);
        TowerToHyperService::new(app).call(request.body(Body::empty()).unwrap()).await.unwrap().status()
    }

    #[tokio::test]
    async fn off_loopback_even_a_read_needs_the_token_and_any_host_will_do() {
        assert_eq!(status_off_loopback("sesame", "").await, StatusCode::UNAUTHORIZED);
        assert_eq!(status_off_loopback("sesame", "Bearer sesam").await, StatusCode::UNAUTHORIZED);
        assert_eq!(status_off_loopback("sesame", "bearer  sesame").await, StatusCode::OK);
    }

    #[tokio::test]
    async fn an_empty_token_lets_nobody_in() {
        assert_eq!(status_off_loopback("", "Bearer ").await, StatusCode::UNAUTHORIZED);
    }

    #[test]
    fn only_names_of_this_machine_pass_as_loopback() {
        let passes = |host: &str| names_loopback(&HeaderValue::from_str(host).unwrap());
        for host in
            ["localhost", "LocalHost:8080", &Ipv4Addr::LOCALHOST.to_string(), "127.0.0.2:80", "[::1]:80"]
        {
            assert!(passes(host), "{host}");
        }
        for host in ["", "gateway.test", "localhost.test", "127.0.0.1.test:80", "192.0.2.1"] {
            assert!(!passes(host), "{host}");
        }
    }
}
