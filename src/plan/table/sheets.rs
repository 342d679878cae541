//! The sheets that have a meaning, and their columns.

use super::words;
use crate::files::load::Column;
use crate::model::layout::TYPE_WORDS;
use crate::points::{AiFormat, Iec104Format, PointType};

/// A sheet's names and the columns that it may have. Each has a module here, whose constants are the
/// positions of its columns.
pub struct SheetSpec {
    /// The first is the one that we write.
    pub names: &'static [&'static str],
    pub columns: &'static [Column],
}

macro_rules! sheet {
    ($module:ident $names:tt $($index:ident $name:literal $aliases:tt $required:literal $(notes: $notes:literal)?,)*) => {
        pub mod $module {
            use super::{Column, SheetSpec};

            #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
            enum Position { $($index,)* }

            $(#[doc = concat!("The position of the column `", $name, "`.")]
            pub const $index: usize = Position::$index as usize;)*

            /// The sheet's names and columns.
            pub const SHEET: SheetSpec = SheetSpec {
                names: &$names,
                columns: &[$(Column { name: $name, aliases: &$aliases, required: $required, may_hold_notes: false $(|| $notes)? },)*],
            };
        }
    };
}

sheet! { points ["Points", "点表"]
    TYPE "Type" ["类型"] true,
    POINT "Point" ["点号"] true,
    COUNT "Count" ["数量"] false,
    NAME "Name" ["名称"] false,
    SOURCE "Source" ["来源", "地址"] false,
    FORMAT "Format" ["格式"] false,
    SCALE "Scale" ["系数"] false,
    OFFSET "Offset" ["偏移"] false,
    UNIT "Unit" ["单位"] false,
    WHEN "When" ["条件"] false,
    INDEX "Index" ["索引"] false,
    VALUE "Value" ["取值"] false,
    PULSE "Pulse" ["脉冲"] false,
    EACH "Each" ["每条点数"] false,
    IF_ABSENT "If absent" ["缺失时"] false,
    STALE_AFTER "Stale after" ["过期时间"] false,
    NORTH "North" ["北向格式"] false,
    IEC104_FORMAT "IEC 104 format" ["104格式"] false,
    DEADBAND "Deadband" ["死区"] false,
    DEMO "Demo" ["演示"] false,
    JOURNAL "Journal" ["记入日志"] false,
    IF_UNPLACED "If unplaced" ["无法定位时"] false,
    NO_DATA "No data" ["无效值"] false notes: true,
    INVERT "Invert" ["取反"] false notes: true,
    POLL "Poll" ["轮询周期"] false notes: true,
}

sheet! { frame ["Frame", "帧格式"]
    FIELD "Field" ["字段"] true,
    ROLE "Role" ["作用"] true,
    LAYER "Layer" ["层"] false,
    TYPE "Type" ["类型"] false,
    SIZE "Size" ["长度"] false,
    VALUE "Value" ["取值"] false,
    FROM "From" ["起"] false,
    TO "To" ["止"] false,
    ADJUST "Adjust" ["修正"] false,
}

sheet! { messages ["Messages", "消息"]
    MESSAGE "Message" ["消息"] true,
    DIRECTION "Direction" ["方向"] true,
    CODE "Code" ["消息码"] false,
    FILE "File" ["文件名"] false,
    HEADER "Header" ["表头"] false,
    SEND "Send" ["发送"] false,
    RECORDS "Records" ["记录"] false,
    KEY "Key" ["记录键"] false,
    OPEN_WHILE "Open while" ["未结条件"] false,
    STALE_AFTER "Stale after" ["过期时间"] false,
    DEMO "Demo" ["演示"] false,
    SEND_IF "Send if" ["发送前提"] false,
    IF_LOST "If lost" ["丢帧时"] false,
    IF_REFUSED "If refused" ["拒收时"] false,
    EXCEPTION "Exception" ["异常码"] false,
}

sheet! { fields ["Fields", "字段"]
    MESSAGE "Message" ["消息"] true,
    FIELD "Field" ["字段"] true,
    TYPE "Type" ["类型"] true,
    SIZE "Size" ["长度"] false,
    REPEAT "Repeat" ["重复"] false,
    WHEN "When" ["条件"] false,
    NO_DATA "No data" ["无效值"] false,
    VALUE "Value" ["取值"] false,
    DEMO "Demo" ["演示"] false,
    VALID_VALUES "Valid values" ["合法取值"] false,
    SEND_IF "Send if" ["发送前提"] false,
}

sheet! { params ["Params", "INI参数"]
    NAME "Name" ["名称"] true,
    SECTION "Section" ["节"] false,
    TYPE "Type" ["类型"] false,
    DEFAULT "Default" ["默认值"] false,
    COUNT "Count" ["数量"] false,
}

sheet! { settings ["Settings", "设置"]
    SETTING "Setting" ["设置"] true,
    VALUE "Value" ["取值"] true,
}

sheet! { checks ["Checks", "检查规则"]
    CHECK "Check" ["检查"] true,
    MESSAGE "Message" ["提示"] true,
    LEVEL "Level" ["级别"] false,
    FOR_EACH "For each" ["逐行"] false,
}

/// Every sheet that has a meaning, in the order in which a workbook shows them.
pub const ALL: [&SheetSpec; 7] = [
    &points::SHEET,
    &frame::SHEET,
    &messages::SHEET,
    &fields::SHEET,
    &params::SHEET,
    &settings::SHEET,
    &checks::SHEET,
];

/// The words that a column's drop-down list offers.
pub fn choices(sheet: &str, column: &str) -> Vec<&'static str> {
    fn english<T>(choices: &[(&'static str, T)]) -> Vec<&'static str> {
        choices.iter().map(|(word, _)| *word).filter(|word| word.is_ascii()).collect()
    }
    match (sheet, column) {
        ("Points", "Type") => PointType::ALL.map(|kind| kind.name()).into(),
        ("Points", "Format") => vec![
            "u16", "i16", "u32", "i32", "f32", "u32 cdab", "i32 cdab", "f32 cdab", "u64", "i64", "f64",
            "bcd", "sm16", "u8 high", "u8 low",
        ],
        ("Points", "Invert") => vec!["yes", "no"],
        ("Points", "North") => AiFormat::ALL.map(|format| format.name()).into(),
        ("Points", "IEC 104 format") => english(&Iec104Format::CHOICES),
        ("Points", "If absent") => english(words::ABSENT),
        ("Points", "If unplaced") => english(words::UNPLACED),
        ("Messages", "If lost") => english(words::LOST),
        ("Messages", "If refused") => english(words::REFUSED),
        ("Frame", "Role") => english(words::ROLES),
        ("Frame", "Type") => vec!["u8", "u16", "u32", "u16 be", "u16 le", "bytes"],
        ("Messages", "Direction") => english(words::DIRECTIONS),
        ("Messages", "Header") => english(words::HEADERS),
        ("Fields", "Type") => TYPE_WORDS.into(),
        ("Params", "Type") => vec!["integer", "number", "text", "id"],
        ("Checks", "Level") => english(words::LEVELS),
        _ => Vec::new(),
    }
}

/// Whether Excel must leave the column alone, and not make a date or a formula of what is typed.
pub fn is_typed_as_text(sheet: &str, column: &str) -> bool {
    let columns = [
        "Source",
        "When",
        "Index",
        "Value",
        "Demo",
        "Code",
        "No data",
        "Valid values",
        "Send if",
        "Default",
        "Check",
        "Key",
        "Open while",
    ];
    ALL.iter().any(|spec| spec.names[0] == sheet) && columns.contains(&column)
}
