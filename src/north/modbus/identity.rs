//! What the server says about itself and an RTU, for function 43/14.

use crate::points::RtuTraits;
use crate::protocol::modbus::mbap::{Exception, Identify, Reply};

const VENDOR_NAME: u8 = 0;
const PRODUCT_CODE: u8 = 1;
const REVISION: u8 = 2;
const PRODUCT_NAME: u8 = 4;
const MODEL_NAME: u8 = 5;
const USER_APPLICATION_NAME: u8 = 6;

const PRODUCT: &str = env!("CARGO_PKG_NAME");

/// `rtu` is `None` if the request is for the server itself.
pub fn answer(request: Identify, rtu: Option<&RtuTraits>, reply: &mut Reply<'_>) -> Result<(), Exception> {
    let mut objects = vec![
        (VENDOR_NAME, PRODUCT),
        (PRODUCT_CODE, PRODUCT),
        (REVISION, env!("CARGO_PKG_VERSION")),
        (PRODUCT_NAME, PRODUCT),
    ];
    if let Some(rtu) = rtu {
        objects.extend([(MODEL_NAME, rtu.driver), (USER_APPLICATION_NAME, &rtu.name)]);
    }
    request.answer(&objects, reply)
}
