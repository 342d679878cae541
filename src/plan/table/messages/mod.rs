//! The `Messages` sheet: each message's name, code and direction, and when it is sent.

mod record_rule;
mod send_cell;

use super::cells::{Checked, Reported, Table};
use super::fields::FieldRows;
use super::sheets::messages::{
    CODE, DIRECTION, EXCEPTION, FILE, HEADER, IF_LOST, IF_REFUSED, MESSAGE, SEND, SEND_IF, SHEET, STALE_AFTER,
};
use super::variables::Variables;
use super::words::{DIRECTIONS, LOST, MessageDirection, REFUSED};
use crate::base::diagnostic::Diagnostic;
use crate::files::load::{Cell, Row, typing};
use crate::model::formula::same_name;
use crate::model::frame::{Code, Framing};
use crate::model::layout::Defaults;
use crate::model::mapping::{IfLost, MAX_SOURCES, Message, Schedule};
use crate::plan::Side;
use crate::points::RtuId;

const MAX_MESSAGES: usize = 1000;

/// The messages of a table. Those with faults are left out.
#[derive(Default)]
pub struct Messages {
    pub good: Vec<Message>,
    /// The names of those with faults. `None` if not even the names are known.
    faulty: Option<Vec<String>>,
}

impl Messages {
    /// Whether a reference to this message should add no fault of its own.
    pub fn is_faulty(&self, name: &str) -> bool {
        self.faulty.as_ref().is_none_or(|faulty| faulty.iter().any(|other| same_name(other, name)))
    }
}

/// Compiles the messages of a table with frames, each with its layout. `framing` is an error if the
/// `Frame` sheet has faults, and then the codes are not checked against it.
pub fn read(
    table: &Table<'_>,
    framing: Checked<&Framing>,
    defaults: &Defaults,
    variables: &Variables,
) -> Messages {
    read_for(table, MessageForm::Frames(framing), defaults, variables)
}

/// Reads the `Code` cell of a block's row. It is given the row's direction, then the driver's.
pub type ReadBlockCode = fn(&Table<'_>, Row<'_>, MessageDirection, MessageDirection) -> Checked<Code>;

/// As [`read`], for a Modbus RTU, all of whose blocks go in one `direction`.
pub fn read_blocks(
    table: &Table<'_>,
    direction: MessageDirection,
    read_code: ReadBlockCode,
    defaults: &Defaults,
    variables: &Variables,
) -> Messages {
    read_for(table, MessageForm::Registers { direction, read_code }, defaults, variables)
}

/// Whether a table's messages are the payloads of frames, or blocks of Modbus registers.
#[derive(Clone, Copy)]
enum MessageForm<'a> {
    Frames(Checked<&'a Framing>),
    Registers { direction: MessageDirection, read_code: ReadBlockCode },
}

fn read_for(
    table: &Table<'_>,
    form: MessageForm<'_>,
    defaults: &Defaults,
    variables: &Variables,
) -> Messages {
    let (Ok(view), Ok(fields)) = (table.sheet(&SHEET), table.optional_sheet(&super::sheets::fields::SHEET))
    else {
        return Messages::default();
    };
    if let Some(row) = view.rows().nth(MAX_MESSAGES) {
        table.error(row.cell(MESSAGE), format!("a table can have at most {MAX_MESSAGES} messages"));
        return Messages::default();
    }
    let mut fields = FieldRows::new(table, fields.as_ref(), defaults, variables);
    let mut good = Vec::new();
    let mut faulty = Vec::new();
    for row in view.rows() {
        match message(table, row, form, &mut fields, variables, &good) {
            Ok(message) => good.push(message),
            Err(Reported) => faulty.push(typing::tidy(row.cell(MESSAGE).text()).into_owned()),
        }
    }
    let messages = Messages { good, faulty: Some(faulty) };
    fields.report_orphans(&messages.good, |name| messages.is_faulty(name));
    messages
}

fn message(
    table: &Table<'_>,
    row: Row<'_>,
    form: MessageForm<'_>,
    fields: &mut FieldRows<'_>,
    variables: &Variables,
    earlier: &[Message],
) -> Checked<Message> {
    let name = name(table, row.cell(MESSAGE), earlier)?;
    let direction = table.required_choice(row.cell(DIRECTION), "Direction", DIRECTIONS)?;
    _ = table.unused(row, &SHEET, &[FILE, HEADER], "unless the driver is ftp-inbox");
    if !matches!(form, MessageForm::Registers { direction: MessageDirection::Sent, .. }) {
        _ = table.unused(row, &SHEET, &[EXCEPTION], "unless the driver is modbus-server");
    }
    let layout = fields.layout(&name, direction, row.cell(SEND_IF));
    let code = match form {
        MessageForm::Frames(framing) => code(table, row.cell(CODE), framing),
        MessageForm::Registers { direction: wanted, read_code } => read_code(table, row, direction, wanted),
    };
    let stale_after = table.duration(row.cell(STALE_AFTER));
    let if_lost = if_lost(table, row, form, direction);
    let is_refusal_a_loss = table.choice(row.cell(IF_REFUSED), "If refused", REFUSED);
    let schedule = match form {
        MessageForm::Frames(_) => send_cell::read(table, row, direction),
        MessageForm::Registers { .. } => Ok((direction == MessageDirection::Sent).then(Schedule::default)),
    };
    let layout = layout?;
    let code = code?;
    let stale_after = stale_after?;
    let schedule = schedule?;

    let received = match table.side {
        Side::Ours => direction != MessageDirection::Sent,
        Side::Peer => direction != MessageDirection::Received,
    };
    if received
        && matches!(form, MessageForm::Frames(Ok(_)))
        && let Some(other) = earlier.iter().find(|other| other.received && other.code == code)
    {
        let text = format!("{name} has the same code as {}, so they cannot be told apart", other.name);
        return Err(table.error(row.cell(CODE), text));
    }
    let records = record_rule::read(table, row, direction, &layout.shape, variables)?;
    if schedule.is_some_and(|when| when != Schedule::default())
        && let Some(item) = layout.given().next()
    {
        let text = format!("{} is given by a request, so Send must be just `command`", item.name);
        return Err(table.error(row.cell(SEND), text));
    }
    Ok(Message {
        name,
        place: row.cell(MESSAGE).place(),
        code,
        layout,
        received,
        schedule,
        stale_after,
        if_lost: if_lost?,
        is_refusal_a_loss: is_refusal_a_loss?.unwrap_or(true),
        rules: Vec::new(),
        records,
    })
}

fn name(table: &Table<'_>, cell: Cell<'_>, earlier: &[Message]) -> Checked<String> {
    let name = table.required_text(cell, "Message")?.into_owned();
    table.check_name(cell, &name)?;
    match earlier.iter().find(|other| same_name(&other.name, &name)) {
        Some(other) => Err(table.error(cell, format!("{name} is already defined at {}", other.place.spot))),
        None => Ok(name),
    }
}

/// The `If lost` cell, which a simulated peer checks but does not follow.
fn if_lost(
    table: &Table<'_>,
    row: Row<'_>,
    form: MessageForm<'_>,
    direction: MessageDirection,
) -> Checked<Option<IfLost>> {
    if matches!(form, MessageForm::Registers { .. }) || direction == MessageDirection::Sent {
        table.unused(row, &SHEET, &[IF_LOST, IF_REFUSED], "unless the message comes to us in frames")?;
        return Ok(None);
    }
    Ok(table.choice(row.cell(IF_LOST), "If lost", LOST)?.filter(|_| table.side == Side::Ours))
}

/// The `Code` cell: one value for each code field of the frame.
fn code(table: &Table<'_>, cell: Cell<'_>, framing: Checked<&Framing>) -> Checked<Code> {
    let values = table.whole_numbers(cell)?;
    let mut code = Code::default();
    let Ok(framing) = framing else { return Ok(code) };
    let names: Vec<&str> = framing.code_fields().map(|field| field.name.as_str()).collect();
    if values.len() != names.len() {
        return Err(match names[..] {
            [] => table.error(cell, "the Frame sheet has no field with the role code"),
            _ => table.error(cell, format!("Code needs one value for each of: {}", names.join(", "))),
        });
    }
    for ((field, value), slot) in framing.code_fields().zip(values).zip(&mut code) {
        if value > field.highest() {
            return Err(table.error(cell, format!("{} cannot hold {value}", field.name)));
        }
        *slot = value;
    }
    Ok(code)
}

/// The RTUs that sent messages are made from, by rising number.
pub fn source_rtus(table: &Table<'_>, messages: &[Message]) -> Checked<Vec<RtuId>> {
    let values = messages.iter().flat_map(|message| message.layout.values());
    let mut sources: Vec<RtuId> = values.flat_map(|(_, formula)| formula.rtus()).collect();
    sources.sort_unstable();
    sources.dedup();
    if sources.len() > MAX_SOURCES {
        let message = format!("the sent messages of one table can read at most {MAX_SOURCES} RTUs");
        return Err(table.report(Diagnostic::error(table.book.place().clone(), message)));
    }
    Ok(sources)
}
