//! The console's files. They hold nothing of the site, so they need no token.

use axum::Router;
use axum::http::HeaderValue;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::Response;
use axum::routing::get;
use include_dir::{Dir, include_dir};

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/north/console");

/// Trusted types with no policy make the browser refuse any string that is given to it as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// The page at `/`, and its other files under `/console/`.
pub fn routes() -> Router {
    FILES.files().fold(Router::new(), |router, file| {
        let name = file.path().to_string_lossy();
        let (path, media_type) = match name.rsplit_once('.') {
            Some(("index", "html")) => ("/".to_owned(), "text/html; charset=utf-8"),
            Some((_, "js")) => (format!("/console/{name}"), "text/javascript; charset=utf-8"),
            Some((_, "css")) => (format!("/console/{name}"), "text/css; charset=utf-8"),
            Some((_, "svg")) => (format!("/console/{name}"), "image/svg+xml"),
            _ => return router,
        };
        router.route(&path, get(move || async move { ([(CONTENT_TYPE, media_type)], file.contents()) }))
    })
}

/// Adds the headers that stop a browser from guessing a reply's type, running foreign scripts or caching.
pub async fn restrict_browsers(mut response: Response) -> Response {
    for (name, value) in [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
        (CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
