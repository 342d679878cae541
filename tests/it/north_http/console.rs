//! The console's files, and the stream of points that it reads.

use atsrtu::points::PointType::Tx;
use atsrtu::points::{PointId, PointTable};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};

use super::*;

struct Stream(Lines<BufReader<TcpStream>>);

impl Stream {
    /// HTTP/1.0, so that the reply is not in chunks.
    async fn open(server: &Server) -> Stream {
        let mut stream = TcpStream::connect(server.address).await.unwrap();
        stream.write_all(b"GET /api/stream HTTP/1.0\r\nHost: localhost\r\n\r\n").await.unwrap();
        Stream(BufReader::new(stream).lines())
    }

    async fn line(&mut self) -> String {
        self.0.next_line().await.unwrap().expect("the stream has ended")
    }

    async fn next(&mut self, event: &str) -> Value {
        let reading = async {
            while self.line().await != format!("event: {event}") {}
            serde_json::from_str(self.line().await.strip_prefix("data: ").unwrap()).unwrap()
        };
        timeout(PATIENCE, reading).await.unwrap()
    }
}

#[tokio::test]
async fn the_console_needs_no_token_where_the_api_does() {
    let server = Server::start().await;
    for (path, media_type) in
        [("/", "text/html"), ("/console/main.js", "text/javascript"), ("/console/console.css", "text/css")]
    {
        let file = server.ask(&format!("GET {path}"), "Host: gateway.test", "").await;
        assert_eq!(file.status, 200, "{path}");
        assert!(file.head.contains(&format!("content-type: {media_type}; charset=utf-8")), "{file:?}");
    }
    for path in ["/api/stream", "/console/../api/status", "/console/missing.js"] {
        server.ask(&format!("GET {path}"), "Host: gateway.test", "").await.is_error(403, "Host header");
    }
    server.get("/console/missing.js").await.is_error(404, "there is nothing at");
}

#[tokio::test]
async fn every_reply_forbids_inline_script_framing_and_caching() {
    let server = Server::start().await;
    for path in ["/", "/api/status", "/api/missing"] {
        let head = server.get(path).await.head;
        for rule in
            ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "nosniff", "no-store"]
        {
            assert!(head.contains(rule), "{path} lacks {rule}");
        }
        assert!(!head.contains("unsafe"), "{head}");
    }
}

#[tokio::test]
async fn a_command_that_arrives_twice_with_one_key_is_sent_once() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    let fire = async |headers: &str, key: &str| {
        server.ask("PUT /api/rtus/2/points/DO/1", &format!("{headers}\r\nIdempotency-Key: {key}"), ONE).await
    };
    fire(LOCAL, "a").await.is_error(401, "token");
    fire(WITH_TOKEN, "a").await.ok();
    fire(WITH_TOKEN, "a").await.is_error(409, "arrived before");
    assert_eq!(commands.seen.lock().len(), 1);
    fire(WITH_TOKEN, "b").await.ok();
    assert_eq!(commands.seen.lock().len(), 2);
}

#[tokio::test]
async fn a_stream_gives_each_rtu_and_then_only_changes_with_pulses_counted() {
    let server = Server::start().await;
    set(&server.live, 1, &[(Ai, 1, 2.5)]);
    let mut stream = Stream::open(&server).await;
    let first = stream.next("snapshot").await;
    assert_eq!(first["points"][0], json!(["DI", 1, "DI 点", "", 0, "unknown", null]));
    assert_eq!(
        first["points"][4].as_array().unwrap()[..6],
        json!(["AI", 1, "AI 点", "", 2.5, "good"]).as_array().unwrap()[..]
    );
    assert_eq!([&stream.next("snapshot").await["rtu"], &stream.next("snapshot").await["rtu"]], [2, 3]);

    set(&server.live, 2, &[(Di, 2, 1.0), (Di, 2, 0.0)]);
    let changes = stream.next("changes").await;
    let time = changes["points"][0][3].as_i64().unwrap();
    assert_eq!(changes, json!({ "rtu": 2, "points": [[1, 0, "good", time, 2]] }));

    let text = "a\n\nevent: tick";
    let slot = server.live.points.read(rtu(1)).table().unwrap().slot(PointId::new(Tx, 1)).unwrap();
    edit(&server.live, 1).set_text(slot, text);
    assert_eq!(stream.next("changes").await["points"][0][1], text);
}

#[tokio::test]
async fn a_reload_gives_a_new_snapshot_and_a_removed_rtu_an_empty_one() {
    let server = Server::start().await;
    let mut stream = Stream::open(&server).await;
    stream.next("tick").await;
    let old = server.live.points.read(rtu(2)).table().unwrap().clone();
    set(&server.live, 2, &[(Ai, 20_000, 1.0)]);
    let shorter = PointTable::new(old.traits.clone(), old.runs()[..1].to_vec());
    edit(&server.live, 2).replace_table(Some(Arc::new(shorter)));
    assert_eq!(stream.next("snapshot").await["points"].as_array().unwrap().len(), 3);
    edit(&server.live, 3).replace_table(None);
    assert_eq!(stream.next("snapshot").await, json!({ "rtu": 3, "points": [] }));
}

#[tokio::test]
async fn a_quiet_stream_ticks_and_outlasts_the_limit_on_one_exchange() {
    let server = Server::start().await;
    let mut stream = Stream::open(&server).await;
    stream.next("tick").await;
    tokio::time::pause();
    for _ in 0..200 {
        while stream.line().await != "event: tick" {}
    }
    let tick: Value = serde_json::from_str(&stream.line().await["data: ".len()..]).unwrap();
    assert!(tick["elapsed_ms"].as_u64().unwrap() >= 200_000, "{tick}");
}

#[tokio::test]
async fn a_seventeenth_stream_is_refused_until_one_closes() {
    let server = Server::start().await;
    let mut streams = Vec::new();
    for _ in 0..16 {
        streams.push(Stream::open(&server).await);
        streams.last_mut().unwrap().next("tick").await;
    }
    server.get("/api/stream").await.is_error(503, "16 streams");
    streams.pop();
    let admitted = async { while !Stream::open(&server).await.line().await.contains("200") {} };
    timeout(PATIENCE, admitted).await.unwrap();
}
