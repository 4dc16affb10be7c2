//! The status of each error of the fields model.

use tallyrc::fields::Error;

use crate::error::{
    Failed, TALLY_ERROR_INVALID, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_OVERFLOW, TALLY_ERROR_PANIC,
    TALLY_ERROR_UNSUPPORTED, fail, tally_status,
};

/// The field reference is null, forged, released, or floats in another activation.
pub const SVP_ERROR_BAD_REFERENCE: tally_status = -100;
/// The field is shared, so it cannot be changed.
pub const SVP_ERROR_READ_ONLY: tally_status = -101;
/// The language has no type with this id.
pub const SVP_ERROR_UNKNOWN_TYPE: tally_status = -102;
/// No language has this id or name.
pub const SVP_ERROR_UNKNOWN_LANGUAGE: tally_status = -103;
/// An EMA call was made on an LMA type, or the reverse.
pub const SVP_ERROR_WRONG_API: tally_status = -104;
/// The language cannot be used, because its `init` failed.
pub const SVP_ERROR_INIT_FAILED: tally_status = -105;
/// A data manager's `serialize` or `deserialize` failed.
pub const SVP_ERROR_MANAGER_FAILED: tally_status = -106;
/// The values differ from the signature in number or kind, or it has no such variant.
pub const SVP_ERROR_MISMATCH: tally_status = -107;
/// The box returned something other than 0.
pub const SVP_ERROR_BOX_FAILED: tally_status = -108;
/// The host's sink or writer returned something other than 0, or there is no sink.
pub const SVP_ERROR_REFUSED: tally_status = -109;
/// Serialized data ends before what it announces.
pub const SVP_ERROR_TRUNCATED: tally_status = -110;
/// Serialized data is not in the format.
pub const SVP_ERROR_MALFORMED: tally_status = -111;

impl From<Error> for Failed {
    #[cold]
    fn from(error: Error) -> Self {
        let status = match error {
            Error::InvalidRef => SVP_ERROR_BAD_REFERENCE,
            Error::ReadOnly => SVP_ERROR_READ_ONLY,
            Error::UnknownType(_) => SVP_ERROR_UNKNOWN_TYPE,
            Error::UnknownLanguage => SVP_ERROR_UNKNOWN_LANGUAGE,
            Error::WrongApi(_) => SVP_ERROR_WRONG_API,
            Error::InitFailed(_) => SVP_ERROR_INIT_FAILED,
            Error::ManagerFailed(_) => SVP_ERROR_MANAGER_FAILED,
            Error::SignatureMismatch => SVP_ERROR_MISMATCH,
            Error::BoxFailed(_) => SVP_ERROR_BOX_FAILED,
            Error::OutputRefused(_) => SVP_ERROR_REFUSED,
            Error::Truncated => SVP_ERROR_TRUNCATED,
            Error::Malformed => SVP_ERROR_MALFORMED,
            Error::TooLarge => TALLY_ERROR_OVERFLOW,
            Error::OutOfMemory | Error::NotCopyable(_) => TALLY_ERROR_NO_MEMORY,
            Error::NotSerializable(_) | Error::UnsupportedVersion(_) => TALLY_ERROR_UNSUPPORTED,
            Error::ManagerPanicked | Error::BoxPanicked => TALLY_ERROR_PANIC,
            _ => TALLY_ERROR_INVALID,
        };
        fail(status, error)
    }
}

/// Reads what a callback returned: anything but 0 is a failure.
pub(crate) fn outcome<E>(code: i32, failure: impl FnOnce(i32) -> E) -> Result<(), E> {
    if code == 0 { Ok(()) } else { Err(failure(code)) }
}
