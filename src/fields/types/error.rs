//! The one error type of the module.

use std::fmt;

use super::ids::TypeId;

/// Why an operation on fields failed.
///
/// ```
/// use tallyrc::fields::{Error, FieldRef};
///
/// assert_eq!(FieldRef::from_bits(42).take().unwrap_err(), Error::InvalidRef);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The reference is null, forged, already released, or floats in another activation.
    InvalidRef,
    /// The field is shared, so it cannot be changed.
    ReadOnly,
    /// The call conflicts with a view of the same reference, or `out` was called from its own sink.
    Busy,
    /// No type has this id in the language, or the field's type belongs to another runtime.
    UnknownType(TypeId),
    /// No language has this id or name.
    UnknownLanguage,
    /// The call does not apply to this type: `new_field` on an LMA type, say.
    WrongApi(TypeId),
    /// A size overflows, exceeds a field's real size, or exceeds the deserialization limit.
    TooLarge,
    /// An allocation failed, or the field table is full.
    OutOfMemory,
    /// The type id is reserved for a byte type, or is already registered in the language.
    TypeIdTaken(TypeId),
    /// A language's name is empty, longer than 255 bytes or already registered.
    BadLanguageName,
    /// The language is unusable because its manager's `init` returned this code.
    InitFailed(i32),
    /// A manager reported this code.
    ManagerFailed(i32),
    /// A manager panicked.
    ManagerPanicked,
    /// A signature does not parse at this byte offset.
    BadSignature(u32),
    /// The number or kinds of values differ from the signature, or it has no such variant.
    SignatureMismatch,
    /// For a box to report its own failure.
    BoxFailed(i32),
    /// The box, or the sink that it called, panicked.
    BoxPanicked,
    /// For a sink to refuse a record. Also the result of `out` outside a box.
    OutputRefused(i32),
    /// The type's language has no serializer.
    NotSerializable(TypeId),
    /// Serialized data ends before what it announces.
    Truncated,
    /// Serialized data has the wrong magic number, an unknown kind of value or trailing bytes.
    Malformed,
    /// Serialized data is in a version of the format that this library cannot read.
    UnsupportedVersion(u32),
    /// The type's manager makes no copies.
    NotCopyable(TypeId),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::InvalidRef => f.write_str("the field reference is not valid here"),
            Self::ReadOnly => f.write_str("the field is shared and so read-only"),
            Self::Busy => f.write_str("the reference or the output is already in use"),
            Self::UnknownType(id) => write!(f, "type {} is not registered", id.0),
            Self::UnknownLanguage => f.write_str("the data language is not registered"),
            Self::WrongApi(id) => write!(f, "the call does not apply to type {}", id.0),
            Self::TooLarge => f.write_str("the size is too large"),
            Self::OutOfMemory => f.write_str("out of memory"),
            Self::TypeIdTaken(id) => write!(f, "type id {} is reserved or in use", id.0),
            Self::BadLanguageName => {
                f.write_str("a language needs a unique name of 1 to 255 bytes")
            }
            Self::InitFailed(code) => write!(f, "the language's init failed with code {code}"),
            Self::ManagerFailed(code) => write!(f, "a manager failed with code {code}"),
            Self::ManagerPanicked => f.write_str("a manager panicked"),
            Self::BadSignature(at) => {
                write!(f, "bad signature at byte {at}; the form is {{a, <t>}} -> {{b}} | {{<#c>}}")
            }
            Self::SignatureMismatch => f.write_str("the values do not match the signature"),
            Self::BoxFailed(code) => write!(f, "the box failed with code {code}"),
            Self::BoxPanicked => f.write_str("the box panicked"),
            Self::OutputRefused(code) => write!(f, "the output was refused with code {code}"),
            Self::NotSerializable(id) => write!(f, "type {} has no serializer", id.0),
            Self::NotCopyable(id) => write!(f, "type {} has no `copy`", id.0),
            Self::Truncated => f.write_str("the serialized data is truncated"),
            Self::Malformed => f.write_str("the serialized data is malformed"),
            Self::UnsupportedVersion(version) => {
                write!(f, "version {version} of the serialization format is not supported")
            }
        }
    }
}

impl std::error::Error for Error {}
