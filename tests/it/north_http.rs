//! The HTTP server, as a script sees it.

mod console;

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use atsrtu::counters::Counter;
use atsrtu::diagnostic::{Diagnostic, Diagnostics, Place, Spot};
use atsrtu::live::{Live, Refusal};
use atsrtu::north::http::{ReloadRequest, Settings, serve};
use atsrtu::points::PointType::{Ai, Di};
use atsrtu::points::{Cause, LinkState};
use atsrtu::role::Role;
use atsrtu::time::Now;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::live_site::{Commands, PATIENCE, edit, free_port, rtu, set, three_rtus};

const LOCAL: &str = "Host: localhost";
const WITH_TOKEN: &str = "Host: localhost\r\nAuthorization: Bearer sesame";
const ONE: &str = r#"{"value": 1}"#;

struct Server {
    live: Arc<Live>,
    settings: Arc<ArcSwap<Settings>>,
    address: SocketAddr,
}

#[derive(Debug)]
struct Response {
    status: u16,
    /// In lower case.
    head: String,
    body: String,
}

impl Response {
    fn json(&self) -> Value {
        assert!(self.head.contains("content-type: application/json"), "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{self:?}");
        self.json()
    }

    #[track_caller]
    fn is_error(&self, status: u16, message: &str) {
        assert_eq!(self.status, status, "{self:?}");
        assert!(self.json()["error"].as_str().unwrap().contains(message), "{self:?}");
    }
}

impl Server {
    async fn start() -> Server {
        Server::with_engine().await.0
    }

    async fn with_engine() -> (Server, mpsc::Receiver<ReloadRequest>) {
        let (listener, address) = free_port().await;
        let settings = Arc::new(ArcSwap::from_pointee(Settings { token: "sesame".into() }));
        let live = three_rtus();
        let (reloads, engine) = mpsc::channel(1);
        tokio::spawn(serve(listener.into(), live.clone(), settings.clone(), reloads));
        (Server { live, settings, address }, engine)
    }

    async fn ask(&self, line: &str, headers: &str, body: &str) -> Response {
        let length = body.len();
        let request = format!(
            "{line} HTTP/1.1\r\n{headers}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut reply = Vec::new();
        // A server that refuses a body resets the connection after its reply.
        let ended = timeout(PATIENCE, stream.read_to_end(&mut reply)).await.unwrap();
        let reply = String::from_utf8(reply).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap_or_else(|| panic!("no reply: {ended:?}"));
        Response { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: body.into() }
    }

    async fn get(&self, path: &str) -> Response {
        self.ask(&format!("GET {path}"), LOCAL, "").await
    }

    async fn put(&self, path: &str, body: &str) -> Response {
        self.ask(&format!("PUT {path}"), WITH_TOKEN, body).await
    }
}

fn one_fault() -> Arc<Diagnostics> {
    let mut faults = Diagnostics::default();
    faults.push(Diagnostic::error(Place::file("site.ini").at(Spot::Line(7)), "there is no such key"));
    Arc::new(faults)
}

#[tokio::test]
async fn the_status_has_the_site_and_each_rtu() {
    let server = Server::start().await;
    server.live.reload.lock().generation = 4;
    edit(&server.live, 3).set_link(LinkState::Down);
    let state = server.live.rtu(rtu(2));
    state.counters.add(Counter::FramesIn, 9);
    state.set_detail("peer", "127.0.0.1:502");
    state.set_detail("link", "a detail never replaces a field");
    let status = server.get("/api/status").await.ok();
    let site = ["generation", "role", "reload_error"].map(|key| status.get(key).cloned());
    assert_eq!(site, [json!(4), json!("active"), Value::Null].map(Some));
    let rtus = status["rtus"].as_array().unwrap();
    let links: Vec<Value> = rtus.iter().map(|rtu| json!([rtu["rtu"], rtu["name"], rtu["link"]])).collect();
    assert_eq!(json!(links), json!([[1, "Unit 1", "none"], [2, "Unit 2", "up"], [3, "Unit 3", "down"]]));
    assert_eq!(["frames_in", "bad_frames", "unmapped"].map(|key| &rtus[1]["counters"][key]), [9, 0, 0]);
    assert_eq!(rtus[1]["peer"], "127.0.0.1:502");

    server.live.reload.lock().error = Some(one_fault());
    let status = server.get("/api/status").await.ok();
    assert_eq!(status["reload_error"], "site.ini, line 7: there is no such key");
    assert_eq!(status["reload_faults"][0]["line"], 7);
}

#[tokio::test]
async fn points_are_listed_by_type_and_number_with_value_quality_and_time() {
    let server = Server::start().await;
    let now = Now { unix_ms: 1_700_000_000_120, ..Now::default() };
    server.live.points.write(rtu(2), Cause::Data, now).set(0, 1.0);
    set(&server.live, 2, &[(Ai, 1, 4_294_967_295.0), (Ai, 2, -0.3), (Ai, 3, f64::NAN)]);
    let points = server.get("/api/rtus/2/points").await.ok();
    let first = json!({"type": "DI", "point": 1, "name": "DI 点", "value": 1, "unit": "", "quality": "good",
                       "time": "2023-11-14T22:13:20.120Z"});
    assert_eq!(points[0], first);
    assert_eq!(server.get("/api/rtus/2/points/di/1").await.ok(), first);
    assert_eq!([&points[1]["quality"], &points[1]["time"]], [&json!("unknown"), &Value::Null]);
    let types: Vec<&Value> = points.as_array().unwrap().iter().map(|point| &point["type"]).collect();
    assert_eq!(types, ["DI", "DI", "DI", "DI", "AI", "AI", "AI", "AI", "DO", "DO", "TX"]);

    edit(&server.live, 2).set_link(LinkState::Down);
    let numbers = server.get("/api/rtus/2/points?type=ai").await.ok();
    let numbers =
        numbers.as_array().unwrap().iter().map(|ai| json!([ai["point"], ai["value"], ai["quality"]]));
    let expected = r#"[[1,4294967295,"stale"],[2,-0.3,"stale"],[3,0,"stale"],[20000,0,"unknown"]]"#;
    assert_eq!(numbers.collect::<Value>().to_string(), expected);
}

#[tokio::test]
async fn each_type_of_point_of_a_none_rtu_is_written() {
    let server = Server::start().await;
    for (point, given, value) in [
        ("DI/1", json!(1), json!(1)),
        ("DI/2", json!(true), json!(1)),
        ("AI/1", json!(-2_147_483_648), json!(-2_147_483_648)),
        ("AI/3", json!(77.5), json!(77.5)),
        ("TX/1", json!("清客"), json!("清客")),
    ] {
        let path = format!("/api/rtus/1/points/{point}");
        let written = server.put(&path, &json!({ "value": given }).to_string()).await.ok();
        assert_eq!([&written["value"], &written["quality"]], [&value, &json!("good")]);
        assert_eq!(server.get(&path).await.ok(), written);
    }
}

#[tokio::test]
async fn a_faulty_write_says_why_and_changes_nothing() {
    let server = Server::start().await;
    let too_long = format!(r#"{{"value": "{}"}}"#, "x".repeat(16 * 1024));
    for (point, body, status, message) in [
        ("1/points/DI/1", r#"{"value": 2}"#, 400, "DI 1 takes 0 or 1"),
        ("1/points/AI/1", r#"{"value": 4294967296}"#, 400, "from -2147483648 to 4294967295"),
        ("1/points/AI/1", r#"{"value": "1"}"#, 400, "AI 1 takes a number"),
        ("1/points/TX/1", ONE, 400, "TX 1 takes text"),
        ("2/points/DO/1", r#"{"value": "on"}"#, 400, "DO 1 takes a number"),
        ("1/points/DI/1", r#"{"value": null}"#, 400, "must be a number"),
        ("1/points/DI/1", "{}", 400, "missing field `value`"),
        ("1/points/DI/1", "1", 400, r#"such as {"value": 1}"#),
        ("1/points/DI/1", "value=1", 400, "not the JSON"),
        ("1/points/TX/1", &too_long, 413, "longer than 16384 bytes"),
        ("1/points/DI/4", ONE, 404, "RTU 1 has no DI 4"),
        ("9/points/DI/1", ONE, 404, "there is no RTU 9"),
        ("2/points/DI/1", ONE, 409, "come from its driver"),
    ] {
        server.put(&format!("/api/rtus/{point}"), body).await.is_error(status, message);
    }
    let points = server.get("/api/rtus/1/points").await.ok();
    assert!(
        points.as_array().unwrap().iter().all(|point| point["type"] == "DO" || point["quality"] == "unknown")
    );
}

#[tokio::test]
async fn a_do_is_fired_once_and_each_refusal_has_its_status() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    let fire = || server.put("/api/rtus/2/points/DO/5000", r#"{"value": 2.5}"#);
    assert_eq!(fire().await.ok(), json!({"type": "DO", "point": 5000, "value": 2.5, "sent": true}));
    server.live.set_role(Role::Standby);
    fire().await.is_error(409, "standby");
    server.live.set_role(Role::Active);
    server.put("/api/rtus/3/points/DO/1", ONE).await.is_error(503, "the link of RTU 3 is down");
    assert_eq!(*commands.seen.lock(), [(5000, 2.5)]);
    *commands.outcome.lock() = Err(Refusal::Busy);
    fire().await.is_error(503, "busy");
    *commands.outcome.lock() = Err(Refusal::Failed("no reply".into()));
    fire().await.is_error(502, "no reply");
}

#[tokio::test]
async fn whatever_changes_something_needs_the_token() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    for line in
        ["PUT /api/rtus/1/points/DI/1", "PUT /api/rtus/2/points/DO/1", "PUT /api/role", "POST /api/reload"]
    {
        for (authorization, message) in
            [("", "needs the header"), ("Basic sesame", "needs the header"), ("Bearer sesam", "is wrong")]
        {
            let headers = format!("{LOCAL}\r\nAuthorization: {authorization}");
            let response = server.ask(line, &headers, r#"{"value": 1, "role": "standby"}"#).await;
            response.is_error(401, message);
            assert!(response.head.contains("www-authenticate: bearer"));
        }
    }
    assert_eq!(server.get("/api/rtus/1/points/DI/1").await.ok()["quality"], "unknown");
    assert_eq!((server.live.role(), commands.seen.lock().len()), (Role::Active, 0));
    server.settings.store(Arc::new(Settings { token: "another".into() }));
    server.put("/api/rtus/1/points/DI/1", ONE).await.is_error(401, "is wrong");
}

#[tokio::test]
async fn a_read_under_another_host_name_needs_the_token() {
    let server = Server::start().await;
    server.ask("GET /api/status", "Host: gateway.test", "").await.is_error(403, "Host header");
    let proxied =
        server.ask("GET /api/status", "Host: gateway.test\r\nAuthorization: Bearer sesame", "").await;
    assert_eq!(proxied.ok()["role"], "active");
}

#[tokio::test]
async fn the_role_is_switched() {
    let server = Server::start().await;
    assert_eq!(server.put("/api/role", r#"{"role": "standby"}"#).await.ok(), json!({"role": "standby"}));
    server.put("/api/role", r#"{"role": "spare"}"#).await.is_error(400, "active or standby");
    assert_eq!(server.get("/api/status").await.ok()["role"], "standby");
}

#[tokio::test]
async fn a_reload_gives_the_engines_answer() {
    let (server, mut engine) = Server::with_engine().await;
    server.live.reload.lock().generation = 2;
    tokio::spawn(async move {
        for outcome in [Ok(true), Ok(false), Err(one_fault())] {
            engine.recv().await.unwrap().send(outcome).unwrap();
        }
    });
    let reload = || server.ask("POST /api/reload", WITH_TOKEN, "");
    assert_eq!(reload().await.ok(), json!({"applied": true, "generation": 2}));
    assert_eq!(reload().await.ok()["applied"], false);
    reload().await.is_error(422, "site.ini, line 7: there is no such key");
    reload().await.is_error(503, "not taking reloads");
}

#[tokio::test]
async fn a_wrong_path_or_method_is_an_error_in_json() {
    let server = Server::start().await;
    for (path, status, message) in [
        ("/api/nothing", 404, "there is nothing at /api/nothing"),
        ("/api/rtus/9/points", 404, "there is no RTU 9"),
        ("/api/rtus/248/points", 404, "from 1 to 247"),
        ("/api/rtus/1/points/XX/1", 404, "the types are DI, AI, DO, TX"),
        ("/api/rtus/1/points/DI/one", 404, "not a point number"),
        ("/api/rtus/1/points/DI/0", 404, "RTU 1 has no DI 0"),
        ("/api/rtus/1/points?type=XX", 400, "not a point type"),
        ("/api/rtus/%FF/points", 400, "UTF-8"),
        ("/api/role", 405, "/api/role does not take GET"),
    ] {
        server.get(path).await.is_error(status, message);
    }
}

#[tokio::test]
async fn metrics_give_the_site_and_each_rtu_that_there_is() {
    let server = Server::start().await;
    server.live.reload.lock().error = Some(one_fault());
    server.live.rtu(rtu(2)).counters.add(Counter::BadFrames, 3);
    set(&server.live, 2, &[(Di, 1, 1.0)]);
    edit(&server.live, 2).set_link(LinkState::Down);
    edit(&server.live, 3).replace_table(None);
    let Response { status, head, body } = server.get("/metrics").await;
    assert_eq!(status, 200);
    assert!(head.contains("content-type: application/openmetrics-text"));
    for line in [
        "atsrtu_generation 0",
        "atsrtu_reload_error 1",
        "atsrtu_running_on_last_good 0",
        "atsrtu_active 1",
        r#"atsrtu_link_up{rtu="1"} 1"#,
        r#"atsrtu_link_up{rtu="2"} 0"#,
        r#"atsrtu_points{rtu="2",quality="stale"} 3"#,
        "# TYPE atsrtu_bad_frames counter",
        r#"atsrtu_bad_frames_total{rtu="2"} 3"#,
    ] {
        assert!(body.lines().any(|given| given == line), "{line} is not in\n{body}");
    }
    assert!(!body.contains(r#"rtu="3""#));
}
