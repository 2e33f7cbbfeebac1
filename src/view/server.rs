//! The viewer's HTTP server: its routes, and the limits on concurrent work.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Map, Value, json};
use tokio::sync::Semaphore;

use super::guard::Guard;
use super::request::{Pointing, Saving, View};
use super::viewer::{GoOn, Viewer};
use crate::error::{Error, Result};

const LONGEST_BODY: usize = 64 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(120);

macro_rules! page_files {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../viewer/page/", $name)))),*]
    };
}
const INDEX: &str = include_str!("../../viewer/page/index.html");
const FILES: [(&str, &str); 9] = page_files!(
    "style.css",
    "api.js",
    "controls.js",
    "dom.js",
    "gestures.js",
    "main.js",
    "plot.js",
    "point.js",
    "span.js"
);

struct Server {
    viewer: Viewer,
    guard: Guard,
    /// A semaphore for each `Lane`. One request runs in a lane at a time, which bounds memory, and no lane waits for another.
    lanes: [Arc<Semaphore>; 4],
}

/// A kind of work: reading values, drawing, computing a refined grid, or integrating one cell's trajectory.
#[derive(Clone, Copy)]
enum Lane {
    Reading,
    Drawing,
    Computing,
    Tracing,
}

type Shared = State<Arc<Server>>;

pub fn run(listener: TcpListener, viewer: Viewer, guard: Guard) -> std::io::Result<()> {
    let server =
        Arc::new(Server { viewer, guard, lanes: std::array::from_fn(|_| Arc::new(Semaphore::new(1))) });
    let mut routes = Router::new()
        .route("/", get(index))
        .route("/api/result", post(result))
        .route("/api/figures", post(figures))
        .route("/api/frame", post(frame))
        .route("/api/cell", post(cell))
        .route("/api/point", post(point))
        .route("/api/figure", post(figure))
        .route("/api/study", post(study));
    for (name, text) in FILES {
        let kind =
            if name.ends_with(".css") { "text/css; charset=utf-8" } else { "text/javascript; charset=utf-8" };
        routes = routes
            .route(&format!("/{name}"), get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }));
    }
    let routes = routes
        .layer(DefaultBodyLimit::max(LONGEST_BODY))
        .layer(middleware::from_fn_with_state(server.clone(), admit))
        .with_state(server);
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await })
}

/// Middleware that rejects the requests that the guard refuses, and adds security headers to all other responses.
async fn admit(State(server): Shared, request: Request, next: Next) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    if let Some(refusal) = server.guard.refusal(host, request.uri().query().unwrap_or_default()) {
        return (StatusCode::FORBIDDEN, refusal).into_response();
    }
    let mut response = next.run(request).await;
    let policy = HeaderValue::try_from(server.guard.content_policy()).expect("it is ASCII");
    response.headers_mut().extend([
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (header::REFERRER_POLICY, HeaderValue::from_static("no-referrer")),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response
}

/// Serves the page's HTML, which contains no data from the result. An import map adds the token to each script's URL.
async fn index(State(server): Shared) -> Response {
    let Guard { token, nonce } = &server.guard;
    let imports: Map<String, Value> = FILES
        .iter()
        .map(|(name, _)| (format!("./{name}"), format!("./{name}?token={token}").into()))
        .collect();
    let import_map =
        format!("<script type=\"importmap\" nonce=\"{nonce}\">{}</script>", json!({ "imports": imports }));
    axum::response::Html(INDEX.replace("<!-- import map -->", &import_map).replace("TOKEN", token))
        .into_response()
}

async fn result(State(server): Shared) -> Response {
    answer(server, Lane::Reading, |viewer, _| viewer.describe().map(Json)).await
}

async fn figures(State(server): Shared) -> Response {
    answer(server, Lane::Drawing, |viewer, _| viewer.figures().map(Json)).await
}

async fn frame(State(server): Shared, Json(view): Json<View>) -> Response {
    let lane = if server.viewer.computes(&view) { Lane::Computing } else { Lane::Drawing };
    answer(server, lane, move |viewer, go_on| viewer.frame(&view, go_on).map(Json)).await
}

async fn cell(State(server): Shared, Json(pointing): Json<Pointing>) -> Response {
    answer(server, Lane::Reading, move |viewer, _| Ok(Json(viewer.cell(&pointing)?.to_json()))).await
}

async fn point(State(server): Shared, Json(pointing): Json<Pointing>) -> Response {
    answer(server, Lane::Tracing, move |viewer, go_on| viewer.point(&pointing, go_on).map(Json)).await
}

async fn figure(State(server): Shared, Json(saving): Json<Saving>) -> Response {
    answer(server, Lane::Drawing, move |viewer, go_on| viewer.figure(&saving, go_on)).await
}

async fn study(State(server): Shared, Json(view): Json<View>) -> Response {
    answer(server, Lane::Reading, move |viewer, _| viewer.study(&view).map(Json)).await
}

/// Sets its flag when dropped. A request's future owns one, and is dropped when the browser disconnects.
struct Abandoned(Arc<AtomicBool>);

impl Drop for Abandoned {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Waits for the lane, runs `work` on a blocking thread, and converts its result to a response. The cancellation check
/// that `work` receives fails once the browser has disconnected or `TIME_LIMIT` has passed.
async fn answer<T: IntoResponse + Send + 'static>(
    server: Arc<Server>,
    lane: Lane,
    work: impl FnOnce(&Viewer, GoOn) -> Result<T> + Send + 'static,
) -> Response {
    let turn = server.lanes[lane as usize].clone().acquire_owned().await;
    let (abandoned, begun) = (Abandoned(Arc::default()), Instant::now());
    let is_abandoned = abandoned.0.clone();
    let go_on = move || match () {
        () if is_abandoned.load(Ordering::Relaxed) => Err(Error::Cancelled),
        () if begun.elapsed() > TIME_LIMIT => Err(Error::Input(format!(
            "this would take more than {} s; copy the view as a study, and run that",
            TIME_LIMIT.as_secs()
        ))),
        () => Ok(()),
    };
    let outcome = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work(&server.viewer, &go_on)
    });
    match outcome.await {
        Ok(Ok(answer)) => answer.into_response(),
        Ok(Err(Error::Input(message))) => (StatusCode::BAD_REQUEST, message).into_response(),
        Ok(Err(error)) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        Err(panic) => (StatusCode::INTERNAL_SERVER_ERROR, panic.to_string()).into_response(),
    }
}
