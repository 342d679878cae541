//! Tests of formulas, from their text to their results.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::base::diagnostic::Place;
use crate::points::ValueRange;

struct SampleGlobals;

impl Globals for SampleGlobals {
    fn constant(&self, name: &str) -> Option<Result<Constant, FormulaError>> {
        same_name(name, "Limit").then_some(Ok(Constant::Number(24.0)))
    }

    fn list(&self, name: &str) -> Option<Result<Arc<List>, FormulaError>> {
        let column = |header, kind, cells: [&str; 3]| {
            let mut column = ListColumn::new("stops", header, kind);
            cells
                .iter()
                .for_each(|text| column.push(text, text.parse().ok(), false, Place::file("stops.csv")));
            Arc::new(column)
        };
        let columns = vec![
            column("stop", ValueKind::Number, ["18", "30", "70000"]),
            column("zone", ValueKind::Number, ["1", "", "9"]),
            column("id", ValueKind::Text, ["04188", "0A", "04304"]),
        ];
        (name == "stops").then(|| Ok(Arc::new(List { name: name.into(), columns })))
    }

    fn names(&self) -> Vec<String> {
        vec!["Limit".into(), "stops".into()]
    }

    fn searched(&self, _: &Arc<ListColumn>, _: ValueKind) {}
}

fn value(text: &str) -> String {
    let formula = Scope::new(&SampleGlobals).compile(text).unwrap();
    let mut machine = Machine::default();
    let mut records = Records::default();
    let value = machine.run_alone(&formula, &mut records, Inputs::NONE);
    match machine.miss(&formula, 0, &records.texts) {
        Some(miss) if value.is_nan() => miss.to_string(),
        _ if formula.kind == ValueKind::Number || value.is_nan() => value.to_string(),
        _ => records.texts.text(value).unwrap().to_owned(),
    }
}

fn fault(text: &str) -> String {
    match Scope::new(&SampleGlobals).compile(text).unwrap_err() {
        FormulaError::New { message, help } => format!("{message} | {}", help.unwrap_or_default()),
        FormulaError::Reported => unreachable!(),
    }
}

#[test]
fn formulas_give_what_excel_gives() {
    for (text, expected) in [
        ("=1 + 2 * 3", "7"),
        ("10 - 4 - 3", "3"),
        ("-2^2", "4"),
        ("0x55 + 0xFF * 0x100", "65365"),
        ("INT(-1.5) & \" \" & MOD(-3, 2) & \" \" & ROUND(2.5) & \" \" & ROUND(1.256, 2)", "-2 1 3 1.26"),
        ("min(limit, 30, 25) + MAX(1, 2) + ABS(-1)", "27"),
        ("not 1 = 2 and (0 or TRUE)", "1"),
        ("AND(1, 1, 0) + OR(0, 0, 5) + NOT(0)", "2"),
        ("BITAND(12, 10) & BITOR(12, 10) & BITXOR(12, 10) & BITLSHIFT(1, 4) & BITRSHIFT(9, 3)", "8146161"),
        ("BIT(5, 2) & BIT(\"A\", 6) & BYTE(\"AB\", 2) & HEX(\"AB\")", "11664142"),
        ("MID(\"火警\"\"A\", 2, 2) & LEN(\"火警\") & VALUE(\" 07\")", "警\"27"),
        ("CHOOSE(2, \"a\", \"b\") = \"b\"", "1"),
        ("OVERLAP(1, 28, 29, 5) & OVERLAP(1, 29, 29, 5) & OVERLAP(5, 0, 1, 9)", "010"),
    ] {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn an_error_spreads_unless_the_other_side_settles_the_answer() {
    for text in ["1/0", "NA() = 1", "MIN(NA(), 1)", "IF(NA(), 1, 2)", "1 and NA()", "BIT(2^53, 0)", "NA()^0"]
    {
        assert_eq!(value(text), "NaN", "{text}");
    }
    for text in ["not (0 and NA())", "1 or NA()", "IFERROR(1/0, 1)", "IF(1, 1, NA())", "ISERROR(MOD(1, 0))"] {
        assert_eq!(value(text), "1", "{text}");
    }
}

#[test]
fn lookups_give_a_cell_or_a_row_and_name_the_key_that_is_missing() {
    for (text, expected) in [
        ("stops(18)", "1"),
        ("stops(70000).id", "04304"),
        ("stops(30).row", "2"),
        ("stops(30).zone", "NaN"),
        ("MATCH(\"04304\", stops.id, 0) + ROWS(stops) + INDEX(stops.stop, 2)", "36"),
        ("stops(19) + 1", "19 is not in stops"),
        ("MATCH(\"4304\", stops.id)", "\"4304\" is not in stops"),
        ("INDEX(stops.id, 4)", "stops has no row 4"),
        ("CHOOSE(0, 1, 2)", "CHOOSE has no choice 0"),
    ] {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn a_faulty_formula_says_what_is_wrong() {
    for (text, expected) in [
        ("1 +", "this formula ends where it needs a value | "),
        ("1 2", "this formula has `2` where it needs an operator | "),
        ("5 % 2", "a formula cannot contain `%` | write MOD(a, b) for a remainder"),
        ("limt", "nothing here is called limt | did you mean Limit?"),
        ("stop(1)", "there is no function, sheet or list called stop | did you mean stops?"),
        ("stops(1).zon", "the list stops has no column zon | did you mean zone?"),
        ("\"a\" + 1", "`+` needs a number, not text | "),
        ("MATCH(18, stops)", "the list stops has several columns | name one, as in stops.stop"),
        ("IF(1, 2)", "IF cannot take 2 arguments | write IF(test, yes, no)"),
        ("IF(1, 2, \"a\")", "IF gives a number in one case and text in another | "),
        ("1 < 2 < 3", "one comparison follows another | write `1 < a and a < 5`, not `1 < a < 5`"),
        ("DI(1, 1)", "DI() works only in the Value of a field that we send | "),
        (&"(".repeat(100), "this formula nests more than 32 deep | "),
        (&"1+".repeat(300), "this formula has more than 500 parts | "),
    ] {
        assert_eq!(fault(text), expected, "{text}");
    }
}

#[test]
fn a_word_that_is_no_name_can_be_called_only_as_excel_calls_it() {
    assert_eq!([value("TRUE()"), value("false() + 2")], ["1", "2"]);
    for text in ["4e442()", "4e442(1)", "TRUE(1)"] {
        assert!(fault(text).starts_with("there is no function, sheet or list called"), "{text}");
    }
}

#[test]
fn a_record_sees_the_records_around_it_and_can_count_those_inside() {
    let mut shape = Shape::new("plan");
    let outer = shape.add_group(ROOT, "platforms", true);
    let id = shape.add_column(outer, "id", ValueKind::Number, ValueRange::ANY);
    let inner = shape.add_group(outer, "calls", true);
    let trip = shape.add_column(inner, "trip", ValueKind::Number, ValueRange::ANY);
    let mut records = Records::default();
    records.reset(&shape);
    records.open(outer);
    records.add_rows(outer, 3);
    for count in [2, 0, 1] {
        records.open(inner);
        records.add_rows(inner, count);
    }
    records.columns[id] = vec![10.0, 20.0, 30.0];
    records.columns[trip] = vec![1.0, 2.0, 3.0];
    let mut run = |text, group| {
        let formula = Scope::new(&SampleGlobals).within(&shape, group).compile(text).unwrap();
        Machine::default().run(&formula, &mut records, group, Inputs::NONE).to_vec()
    };
    assert_eq!(run("id + trip", inner), [11.0, 12.0, 33.0]);
    assert_eq!(run("platforms.n * 100 + n * 10 + nth", inner), [111.0, 122.0, 313.0]);
    assert_eq!(run("COUNT(calls) * 10 + IFERROR(INDEX(calls.trip, 2), 0)", outer), [22.0, 0.0, 10.0]);
}

#[test]
fn a_template_is_filled_in_for_each_point_of_a_run() {
    let shape = Shape::run();
    let mut records = Records::default();
    let scope = Scope::new(&SampleGlobals).within(&shape, Shape::RUN);
    let template =
        Template::compile("{{{n}}} DI {point}: {INDEX(stops.id, n + 2)}", &scope, str::to_owned).unwrap();
    records.reset_to_run(&shape, 7..9);
    assert_eq!(
        template.render(&mut Machine::default(), &mut records, Shape::RUN),
        ["{1} DI 7: 04304", "{2} DI 8: ?"]
    );
}

fn arithmetic() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![Just("a".to_owned()), (0..300_u32).prop_map(|number| number.to_string())];
    leaf.prop_recursive(4, 24, 2, |inner| {
        let forms =
            ["(X+Y)", "(X-Y)", "(X*Y)", "INT(X/Y)", "MOD(X,Y)", "MIN(X,Y)", "BITXOR(X,Y)", "IF(a>9,X,Y)"];
        (proptest::sample::select(forms.to_vec()), inner.clone(), inner).prop_map(|(form, x, y)| {
            form.replace("(X", &format!("({x}")).replace(",X", &format!(",{x}")).replace('Y', &y)
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_result_is_always_inside_the_range_worked_out_for_it(text in arithmetic(), a in -128..128_i32) {
        let variables = [("a".to_owned(), ValueKind::Number, ValueRange::whole(-128.0, 127.0))];
        let formula = Scope { variables: &variables, ..Scope::new(&SampleGlobals) }.compile(&text).unwrap();
        let inputs = Inputs { variables: &[a.into()], ..Inputs::NONE };
        let result = Machine::default().run_alone(&formula, &mut Records::default(), inputs);
        prop_assert!(result.is_nan() || (formula.range.low..=formula.range.high).contains(&result));
    }

    #[test]
    fn no_text_panics(text in "(IF|TRUE|4e442|MID|stops|LAST|ROWS|INDEX|[-+*/^&=<>(),. \"a1火]){0,16}") {
        if let Ok(formula) = Scope::new(&SampleGlobals).compile(&text) {
            Machine::default().run_alone(&formula, &mut Records::default(), Inputs::NONE);
        }
    }
}
