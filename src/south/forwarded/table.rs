//! The `Points` rows of a `none` RTU.

use crate::base::diagnostic::Diagnostic;
use crate::plan::fingerprint;
use crate::plan::table::cells::{Checked, Table};
use crate::plan::table::runs::{FOR_MESSAGES, PointRow, RowReader, north_from_format};
use crate::plan::table::sheets::points::{SCALE, SHEET, SOURCE, TYPE};
use crate::points::{AiFormat, Meaning, Names, PointType, Run, ValueRange};

/// `Source` is left alone, so that one table serves both a `none` RTU and its test bench.
pub struct ForwardedRows;

impl RowReader for ForwardedRows {
    fn read(&mut self, table: &Table<'_>, row: &PointRow<'_>, run: &mut Run) -> Checked<()> {
        north_from_format(table, row, run)?;
        table.unused(row.row, &SHEET, &FOR_MESSAGES, "for a point that the platform writes")?;
        // A driver that has a peer applies `Scaling::new(row.scale, row.offset)`, and puts both in `meaning`.
        if row.is_scaled() {
            table.report(Diagnostic::warning(
                row.cell(SCALE).place(),
                "what the platform writes is not scaled",
            ));
        }
        if run.first.kind == PointType::Do {
            table
                .report(Diagnostic::warning(row.cell(TYPE).place(), "a `none` RTU has nowhere to send a DO"));
        }
        // The north format bounds these values only because the platform writes them in it. A driver that
        // has a peer gives the range of what its peer can send, after scaling.
        if run.first.kind == PointType::Ai {
            let (low, high) =
                if run.ai_format == AiFormat::Integer { AiFormat::I32 } else { run.ai_format }.limits();
            run.range = ValueRange { low, high, whole: run.ai_format != AiFormat::F32 };
        }
        run.sources = Names::Same("platform".into());
        // Only their names tell these points apart. With a peer, each needs its own `first` and `step`.
        run.meaning = Meaning { rule: fingerprint("platform"), first: 0, step: 0 };
        let notes = row.row.other_texts().chain([row.cell(SOURCE).text()]).filter(|text| !text.is_empty());
        run.notes = notes.fold(0, |hash, text| fingerprint((hash, text)));
        Ok(())
    }
}
