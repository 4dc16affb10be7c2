//! Languages, their types and the managers of those.

mod database;
mod error;
mod ids;
mod logging;
mod managers;

pub(crate) use database::{Database, Language, Manager, Type, call_manager};
pub use error::Error;
pub(crate) use ids::BYTE_TYPES;
pub use ids::{LanguageId, Storage, TypeId};
pub use logging::Level;
pub(crate) use logging::{Logger, report_panic, to_facade};
pub use managers::{DataManager, EmaManager, LmaManager, Object};
pub(crate) use managers::{RefManager, borrow_ref, ref_into_data};
