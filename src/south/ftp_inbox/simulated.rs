//! A simulated FTP client, which uploads one file of each kind that has a `Demo`.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::model::formula::{Inputs, Machine, Records};
use crate::model::variables::DemoFileVariables;
use crate::protocol::received_files::{DemoFile, FileFieldType, InboxPlan, InboxSettings};

const RETRY_AFTER: Duration = Duration::from_millis(250);
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ITEMS: usize = 1000;
const MAX_REPLY: u64 = 4096;

/// Waits for the site to listen. A file that it refuses is not sent again.
pub async fn upload(address: SocketAddr, plan: Arc<InboxPlan>) {
    for demo in &plan.demo {
        let control = loop {
            match TcpStream::connect(address).await {
                Ok(stream) if stream.local_addr().ok() != Some(address) => break BufReader::new(stream),
                _ => sleep(RETRY_AFTER).await,
            }
        };
        let now = Timestamp::now();
        let name = demo.kind.pattern.name_at(now);
        let sent = async {
            timeout(UPLOAD_TIMEOUT, store(control, &plan.settings, &name, &contents(demo, now)?)).await?
        };
        if let Err(error) = sent.await {
            tracing::warn!("cannot upload {name}: {error}");
        }
    }
}

fn contents(demo: &DemoFile, now: Timestamp) -> io::Result<Vec<u8>> {
    let layout = &demo.kind.layout;
    let repeated = demo.kind.layout.repeated();
    let mut machine = Machine::default();
    let mut records = Records::default();
    let mut cell = |field: usize, row: usize, item: usize| {
        let variables = DemoFileVariables { row, item, unix_seconds: now.as_second() };
        let inputs = Inputs { variables: &variables.values(), ..Inputs::NONE };
        let value = machine.run_alone(&demo.values[field], &mut records, inputs);
        match layout.fields[field].kind {
            FileFieldType::Text => records.texts.text(value).unwrap_or_default().to_owned(),
            _ => value.to_string(),
        }
    };
    let mut writer =
        csv::WriterBuilder::new().flexible(true).terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    if layout.header == crate::protocol::received_files::HeaderRow::Always {
        writer.write_record(layout.fields.iter().map(|field| &field.name))?;
    }
    for row in 1..=demo.rows {
        let mut cells: Vec<String> = (0..repeated.start).map(|field| cell(field, row, 0)).collect();
        let items = layout.group.as_ref().and_then(|group| cells[group.count].parse().ok()).unwrap_or(0);
        for item in 1..=MAX_ITEMS.min(items) {
            cells.extend(repeated.clone().map(|field| cell(field, row, item)));
        }
        cells.extend((repeated.end..layout.fields.len()).map(|field| cell(field, row, 0)));
        writer.write_record(cells)?;
    }
    writer.into_inner().map_err(io::Error::other)
}

async fn store(
    mut control: BufReader<TcpStream>,
    settings: &InboxSettings,
    name: &str,
    bytes: &[u8],
) -> io::Result<()> {
    reply(&mut control).await?;
    let user = &settings.user;
    let password = &settings.password.0;
    let folder = settings.folder.join("/");
    for command in
        [format!("USER {user}"), format!("PASS {password}"), format!("CWD /{folder}"), "TYPE A".into()]
    {
        ask(&mut control, &command).await?;
    }
    let offer = ask(&mut control, "EPSV").await?;
    let port = offer.split('|').nth(3).and_then(|port| port.parse::<u16>().ok());
    let mut data = TcpStream::connect((
        control.get_ref().peer_addr()?.ip(),
        port.ok_or_else(|| io::Error::other(offer))?,
    ))
    .await?;
    ask(&mut control, &format!("STOR {name}")).await?;
    data.write_all(bytes).await?;
    drop(data);
    reply(&mut control).await?;
    ask(&mut control, "QUIT").await.map(drop)
}

async fn ask(control: &mut BufReader<TcpStream>, command: &str) -> io::Result<String> {
    control.write_all(format!("{command}\r\n").as_bytes()).await?;
    reply(control).await
}

async fn reply(control: &mut BufReader<TcpStream>) -> io::Result<String> {
    let mut line = String::new();
    control.take(MAX_REPLY).read_line(&mut line).await?;
    if line.starts_with(['1', '2', '3']) {
        Ok(line)
    } else {
        Err(io::Error::other(format!("the reply is `{}`", line.trim())))
    }
}
