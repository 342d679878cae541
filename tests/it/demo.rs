//! What `demo` and `sim` show: the lines that stay on a terminal, and what the simulated peers get.

use std::fs::{self, File};
use std::io::Read;
use std::os::fd::{FromRawFd, OwnedFd};
use std::process::Child;
use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;

use crate::harness::{DEMO_START, Folder, TOKEN, listen, wait_for, wait_until};

const CONSOLE: &str = "Open the console in a browser: http://127.0.0.1:";
const CONSOLE_IN_FOOTER: &str = "Console: http://127.0.0.1:";

/// A demo whose output goes to a pseudo-terminal. Killed when dropped.
struct OnTerminal {
    child: Child,
    output: Arc<Mutex<Vec<u8>>>,
    /// Once this is set, the terminal closes at the next output.
    closes: Arc<AtomicBool>,
}

impl OnTerminal {
    fn start(folder: &Folder, sample: &str) -> OnTerminal {
        let mut ours = 0;
        let mut theirs = 0;
        // SAFETY: `openpty` writes two new descriptors, which nothing else owns.
        let (mut screen, terminal) = unsafe {
            assert_eq!(libc::openpty(&mut ours, &mut theirs, null_mut(), null_mut(), null_mut()), 0);
            // Or the demo would inherit our end, and so keep its own terminal open.
            assert_eq!(libc::fcntl(ours, libc::F_SETFD, libc::FD_CLOEXEC), 0);
            (File::from_raw_fd(ours), OwnedFd::from_raw_fd(theirs))
        };
        let mut command = folder.command(&["demo", sample]);
        command.env("TERM", "xterm").stdout(terminal.try_clone().unwrap()).stderr(terminal);
        let output = Arc::<Mutex<Vec<u8>>>::default();
        let filled = output.clone();
        let closes = Arc::<AtomicBool>::default();
        let must_close = closes.clone();
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(size @ 1..) = screen.read(&mut bytes)
                && !must_close.load(Ordering::SeqCst)
            {
                filled.lock().extend(&bytes[..size]);
            }
        });
        let _alone = DEMO_START.lock();
        let demo = OnTerminal { child: command.spawn().unwrap(), output, closes };
        wait_until("it has its ports", || demo.written().contains(CONSOLE));
        demo
    }

    fn written(&self) -> String {
        String::from_utf8_lossy(&self.output.lock()).into_owned()
    }

    /// The rows of a terminal that never scrolls. It obeys only "up" and "erase to the end of the screen".
    fn rows(&self) -> Vec<String> {
        let written = self.written();
        let mut letters = written.chars();
        let mut rows = vec![String::new()];
        let mut row = 0;
        while let Some(letter) = letters.next() {
            match letter {
                '\x1b' => match letters.find(char::is_ascii_alphabetic) {
                    Some('A') => row -= 1,
                    Some('J') => rows.truncate(row),
                    _ => {}
                },
                '\n' => row += 1,
                '\r' => {}
                _ => rows[row].push(letter),
            }
            rows.resize(rows.len().max(row + 1), String::new());
        }
        rows
    }

    fn interrupt(&self) {
        // SAFETY: it takes no pointer, and the child has not been waited for.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, libc::SIGINT) }, 0);
    }
}

impl Drop for OnTerminal {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn on_a_terminal_the_summary_and_the_address_stay_below_the_log() {
    let folder = Folder::with(&[]);
    let mut demo = OnTerminal::start(&folder, "modbus");
    let summaries = |rows: &[String]| rows.iter().filter(|row| row.starts_with("RTU 1  link")).count();
    wait_until("there is a summary", || summaries(&demo.rows()) > 0);
    let copy = demo.rows().iter().find_map(|row| Some(row.strip_prefix("The copy is in ")?.to_owned()));
    let copy = copy.unwrap();
    fs::write(format!("{copy}/cfg/modbus.ini"), "a slip").unwrap();
    wait_until("it has been drawn three times", || demo.written().matches("RTU 1  link").count() >= 3);
    let rows = wait_for("the reload is logged, and the address is below it", || {
        let rows = demo.rows();
        let is_logged = rows.iter().any(|row| row.contains("reload refused"));
        (is_logged && rows.last()?.starts_with(CONSOLE_IN_FOOTER)).then_some(rows)
    });
    assert_eq!((summaries(&rows), summaries(&rows[rows.len() - 3..])), (1, 1), "{rows:#?}");

    demo.interrupt();
    assert!(wait_for("it exits", || demo.child.try_wait().unwrap()).success());
    let last_rows = [format!("Stopped. Your edits are kept in {copy}"), String::new()];
    wait_until("nothing follows its last words", || demo.rows().ends_with(&last_rows));
    assert_eq!(summaries(&demo.rows()), 0);
}

#[test]
fn the_address_follows_a_reload_and_the_demo_ends_with_its_terminal() {
    let folder = Folder::with(&[]);
    let mut demo = OnTerminal::start(&folder, "modbus");
    let said = |start: &str| demo.rows().iter().find_map(|row| Some(row.strip_prefix(start)?.to_owned()));
    let config = format!("{}/cfg/modbus.ini", said("The copy is in ").unwrap());
    let port = wait_for("the address is whole", || Some(said(CONSOLE)?.strip_suffix('/')?.to_owned()));
    let moved = fs::read_to_string(&config)
        .unwrap()
        .replace(&format!("127.0.0.1:{port}"), &format!("127.0.0.2:{port}"));
    fs::write(&config, moved).unwrap();
    wait_until("it shows the new address", || said("Console: http://127.0.0.2:").is_some());
    demo.closes.store(true, Ordering::SeqCst);
    assert!(wait_for("it exits", || demo.child.try_wait().unwrap()).success());
}

#[test]
fn a_simulated_peer_shows_each_command_once() {
    for (sample, rtu, shown) in
        [("tias", 2, "hold, count = 1, platform = 101"), ("modbus", 1, "write [1] at coil 0")]
    {
        let folder = Folder::with(&[]);
        let demo = folder.demo(sample);
        let copy = demo.log().lines().find_map(|line| Some(line.strip_prefix("The copy is in ")?.to_owned()));
        let config = format!("{}/cfg/{sample}.ini", copy.unwrap());
        let with_token =
            fs::read_to_string(&config).unwrap().replace("; token = ...", &format!("token = {TOKEN}"));
        fs::write(&config, with_token).unwrap();
        wait_until("the command is done", || demo.put(rtu, "DO/1", 1) == 200);
        demo.said(&format!("the peer of RTU {rtu} got a command: {shown}"));
        let summaries = || demo.log().matches("RTU 1  link").count();
        let before = summaries();
        wait_until("the other network's copy has had its time", || summaries() > before + 1);
        assert_eq!(demo.log().matches("got a command").count(), 1, "{}", demo.log());
    }
}

#[test]
fn a_command_is_one_line_however_many_items_its_groups_have() {
    let address = listen().1;
    let config = format!(
        "[http]\nlisten = 127.0.0.1:0\ntoken = {TOKEN}\n[rtu.1]\ndriver = tcp-client\nconnect = {address}\ntable = t"
    );
    let folder = Folder::with(&[
        ("site.ini", &config),
        ("t/Settings.csv", "Setting,Value\nByte order,big"),
        ("t/Frame.csv", "Field,Role,Type,From,To\nkind,code,u8\nsize,length,u8,body,body\nbody,payload"),
        ("t/Messages.csv", "Message,Code,Direction,Send\nbeat,0,both,every 1 s\ngo,1,send,command"),
        (
            "t/Fields.csv",
            "Message,Field,Type,Repeat,Value\ngo,three,group,3,\ngo.three,x,u8,,n\n\
             go.three,inner,group,1,\ngo.three.inner,y,u8,,7\ngo,count,u8,,\ngo,others,group,count,0\ngo.others,x,u8,,n",
        ),
        ("t/Points.csv", "Type,Point,Source\nDO,1,go"),
    ]);
    let simulator = folder.spawn(&["sim", "site.ini"]);
    simulator.said("Simulated: ");
    let site = folder.run("site.ini", &[]);
    wait_until("the command is done", || site.put(1, "DO/1", 1) == 200);
    simulator.said("got a command: go, count = 0, three.x = [1,2,3], three.inner.y = [7,7,7], others.x = []");
}

#[test]
fn in_a_pipe_each_summary_follows_the_last_in_plain_text() {
    let folder = Folder::with(&[]);
    let demo = folder.demo("modbus");
    wait_until("there are two summaries", || demo.log().matches("RTU 1  link").count() >= 2);
    let said = demo.log();
    assert!(said.matches(CONSOLE).count() == 1 && !said.contains('\x1b'), "{said}");
}
