//! From a formula's text to its tree.

use winnow::Parser;
use winnow::ascii::{digit0, digit1, hex_digit1};
use winnow::combinator::{alt, delimited, opt, preceded, repeat};
use winnow::token::{none_of, one_of, take_while};

use super::FormulaError;

const MAX_TOKENS: usize = 500;
const MAX_DEPTH: usize = 32;

/// A parsed formula. Its names have not been looked up yet.
#[derive(Clone, Debug, PartialEq)]
pub enum Expr<'a> {
    Number(f64),
    Text(String),
    Name(&'a str),
    /// `owner.name`
    Member(Box<Expr<'a>>, &'a str),
    /// A function, a lookup, or an operator by its sign.
    Call(&'a str, Vec<Expr<'a>>),
}

#[derive(Clone, Debug, PartialEq)]
enum Token<'a> {
    Number(f64),
    Text(String),
    Name(&'a str),
    Sign(&'a str),
}

/// Whether a name can have this character in it. Letters of any script count.
pub fn is_name_char(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// Parses a whole formula. It may start with `=`, as in Excel.
pub fn parse(text: &str) -> Result<Expr<'_>, FormulaError> {
    let mut tokens = tokens(text.strip_prefix('=').unwrap_or(text))?;
    tokens.reverse();
    let mut reader = Reader { tokens, depth: 0 };
    let expr = reader.expression(0)?;
    match reader.tokens.last() {
        None => Ok(expr),
        Some(_) => Err(reader.expected("an operator")),
    }
}

/// Each token with its text.
fn tokens(mut rest: &str) -> Result<Vec<(Token<'_>, &str)>, FormulaError> {
    let mut tokens = Vec::new();
    loop {
        rest = rest.trim_start();
        let Some(next) = rest.chars().next() else { return Ok(tokens) };
        if tokens.len() == MAX_TOKENS {
            return Err(FormulaError::new(format!("this formula has more than {MAX_TOKENS} parts")));
        }
        tokens.push(token.with_taken().parse_next(&mut rest).map_err(|_| stray_character(next))?);
    }
}

fn stray_character(letter: char) -> FormulaError {
    let help = match letter {
        '"' => return FormulaError::new("a text in this formula has no closing quote"),
        '%' => Some("write MOD(a, b) for a remainder"),
        '|' => Some("write `or`, or BITOR(a, b)"),
        '!' => Some("write `not`"),
        ';' => Some("separate arguments with commas"),
        '\'' => Some("put text in double quotes"),
        _ => None,
    };
    FormulaError::with_help(format!("a formula cannot contain `{letter}`"), help.map(String::from))
}

fn token<'a>(input: &mut &'a str) -> winnow::Result<Token<'a>> {
    let hex = preceded(alt(("0x", "0X")), hex_digit1).try_map(|digits| u64::from_str_radix(digits, 16));
    let exponent = (one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1);
    let decimal = (digit1, opt(('.', digit0)), opt(exponent)).take().parse_to::<f64>();
    let text = delimited('"', repeat(0.., alt((none_of('"'), "\"\"".value('"')))), '"');
    let long_sign = alt(("<=", ">=", "<>", "!=".value("<>"), "==".value("=")));
    let sign = one_of(['+', '-', '*', '/', '^', '&', '=', '<', '>', '(', ')', ',', '.']).take();
    alt((
        hex.map(|number| Token::Number(number as f64)),
        decimal.verify(|number| number.is_finite()).map(Token::Number),
        text.map(Token::Text),
        take_while(1.., is_name_char).map(Token::Name),
        alt((long_sign, sign)).map(Token::Sign),
    ))
    .parse_next(input)
}

/// The operators between two values, from the loosest to the tightest.
const LEVELS: [&[&str]; 7] =
    [&["or"], &["and"], &["=", "<>", "<", "<=", ">", ">="], &["&"], &["+", "-"], &["*", "/"], &["^"]];
/// The index of the comparisons in [`LEVELS`].
const COMPARISON: usize = 2;

struct Reader<'a> {
    /// The next token is the last.
    tokens: Vec<(Token<'a>, &'a str)>,
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Reads as far as the first operator whose level is below `loosest`.
    fn expression(&mut self, loosest: usize) -> Result<Expr<'a>, FormulaError> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(FormulaError::new(format!("this formula nests more than {MAX_DEPTH} deep")));
        }
        let mut left = self.operand()?;
        let mut compared = false;
        while let Some((level, sign)) = self.next_operator().filter(|(level, _)| *level >= loosest) {
            let follows_comparison = std::mem::replace(&mut compared, level == COMPARISON);
            if follows_comparison && level == COMPARISON {
                return Err(FormulaError::with_help(
                    "one comparison follows another",
                    String::from("write `1 < a and a < 5`, not `1 < a < 5`"),
                ));
            }
            self.tokens.pop();
            left = Expr::Call(sign, vec![left, self.expression(level + 1)?]);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn next_operator(&self) -> Option<(usize, &'static str)> {
        let (Token::Sign(typed) | Token::Name(typed)) = self.tokens.last()?.0 else { return None };
        LEVELS.iter().enumerate().find_map(|(level, signs)| {
            signs.iter().find(|sign| sign.eq_ignore_ascii_case(typed)).map(|sign| (level, *sign))
        })
    }

    fn operand(&mut self) -> Result<Expr<'a>, FormulaError> {
        let missing = self.expected("a value");
        let mut expr = match self.tokens.pop().ok_or(missing.clone())?.0 {
            Token::Number(number) => return Ok(Expr::Number(number)),
            Token::Text(text) => return Ok(Expr::Text(text)),
            // As in Excel, a sign binds tighter than a power.
            Token::Sign(sign @ ("-" | "+")) => {
                return Ok(Expr::Call(sign, vec![Expr::Number(0.0), self.expression(LEVELS.len())?]));
            }
            Token::Sign("(") => {
                let inner = self.expression(0)?;
                return if self.take(")") { Ok(inner) } else { Err(self.expected("`)`")) };
            }
            Token::Sign(_) => return Err(missing),
            Token::Name(name) if self.take("(") => Expr::Call(name, self.arguments()?),
            Token::Name(name) if name.eq_ignore_ascii_case("not") => {
                return Ok(Expr::Call("not", vec![self.expression(COMPARISON)?]));
            }
            Token::Name(name) => Expr::Name(name),
        };
        while self.take(".") {
            let Some(&(Token::Name(name), _)) = self.tokens.last() else {
                return Err(self.expected("a name after the dot"));
            };
            self.tokens.pop();
            expr = Expr::Member(Box::new(expr), name);
        }
        Ok(expr)
    }

    fn arguments(&mut self) -> Result<Vec<Expr<'a>>, FormulaError> {
        let mut arguments = Vec::new();
        while !self.take(")") {
            if !arguments.is_empty() && !self.take(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.expression(0)?);
        }
        Ok(arguments)
    }

    /// Takes the next token if it is this sign.
    fn take(&mut self, sign: &str) -> bool {
        self.tokens.pop_if(|(token, _)| *token == Token::Sign(sign)).is_some()
    }

    fn expected(&self, what: &str) -> FormulaError {
        FormulaError::new(match self.tokens.last() {
            Some((_, text)) => format!("this formula has `{text}` where it needs {what}"),
            None => format!("this formula ends where it needs {what}"),
        })
    }
}
