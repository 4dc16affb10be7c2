//! Data languages (`datareg.h`): their tables of callbacks, as the managers of the fields model.

use std::borrow::Cow;
use std::ffi::{c_char, c_int, c_void};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering};

use tallyrc::fields::{
    DataManager, EmaManager, Error, LanguageId, LmaManager, Object, RuntimeBuilder, TypeId,
};

use super::abi::errors::outcome;
use super::abi::langif::{datalangid_t, typeid_t};
use crate::error::{Failed, TALLY_ERROR_INVALID, fail, guard, null, status, tally_status};
use crate::ffi::{from_c, required, text, to_c};
use crate::headroom;

/// cbindgen:no-export
pub struct regctx_t {
    pub(super) builder: RuntimeBuilder,
    pub(super) contexts: Vec<(LanguageId, SharedContext)>,
    /// The sum of [`headroom::named_entry`] over its languages and types.
    pub(super) footprint: usize,
}

/// Starts and stops a data language, and serializes its types. Any member may be null.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct datamgr_cb {
    /// Called once, by `svp_runtime_start`. What it stores in `*mgrctx`, which starts as null, is
    /// passed to the language's other callbacks. Anything but 0 disables the language, and then
    /// none of them is called.
    pub init: Option<unsafe extern "C" fn(mgrctx: *mut *mut c_void) -> c_int>,
    /// Called once, when the runtime, its boxes and all its EMA and LMA fields are gone.
    pub cleanup: Option<unsafe extern "C" fn(mgrctx: *mut c_void)>,
    /// The bytes that `serialize` needs for `data` (borrowed), at most. `objsize` is in elements,
    /// and 0 for an LMA type.
    pub getsersize: Option<
        unsafe extern "C" fn(
            mgrctx: *mut c_void,
            thetype: typeid_t,
            objsize: usize,
            data: *const c_void,
        ) -> usize,
    >,
    /// Writes `data` (borrowed) to `dstbuf` and returns 0, or anything else to fail. The buffer
    /// is zeroed, unaligned and as long as `getsersize` said. All of it is sent.
    pub serialize: Option<
        unsafe extern "C" fn(
            mgrctx: *mut c_void,
            thetype: typeid_t,
            objsize: usize,
            data: *const c_void,
            dstbuf: *mut c_char,
            bufsize: usize,
        ) -> c_int,
    >,
    /// The elements (for an LMA type, bytes) that `srcbuf` describes, at most. The runtime checks
    /// that against its limit and, for an EMA type, allocates so many.
    pub getdesersize: Option<
        unsafe extern "C" fn(
            mgrctx: *mut c_void,
            thetype: typeid_t,
            srcbuf: *const c_char,
            bufsize: usize,
        ) -> usize,
    >,
    /// Rebuilds an object from `srcbuf`, which is unaligned and must not be trusted, and returns
    /// 0, or anything else to fail. `*data` and `*objsize` are the object that the runtime
    /// allocated, or null and 0. Fill it, or free it and store another. What is in `*data`
    /// afterwards is consumed, also on failure: an EMA object of `*objsize` elements, or one count
    /// of an LMA object. An object at the offered address is later freed with the offered size, if
    /// that is larger: where `free` uses the size, allocate a replacement before freeing the old one.
    pub deserialize: Option<
        unsafe extern "C" fn(
            mgrctx: *mut c_void,
            thetype: typeid_t,
            srcbuf: *const c_char,
            bufsize: usize,
            data: *mut *mut c_void,
            objsize: *mut usize,
        ) -> c_int,
    >,
}

/// Storage for an environment-managed (EMA) type: the runtime counts, the language allocates.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ema_typemgr_cb {
    /// Returns a new object (owned) of at least `thesize` elements, or null. It may raise
    /// `*realsize`, which starts as `thesize`, to the number that are usable.
    pub alloc: Option<
        unsafe extern "C" fn(
            langctx: *mut c_void,
            thetype: typeid_t,
            thesize: usize,
            realsize: *mut usize,
        ) -> *mut c_void,
    >,
    /// Frees `data` (consumed). `thesize` is what it was made with, whatever `svp_resize` did.
    pub free: Option<
        unsafe extern "C" fn(
            langctx: *mut c_void,
            thetype: typeid_t,
            thesize: usize,
            data: *mut c_void,
        ),
    >,
    /// Returns a new object (owned) with the `thesize` elements of `data` (borrowed), or null.
    /// If this member is null, `svp_clone` fails.
    pub copy: Option<
        unsafe extern "C" fn(
            langctx: *mut c_void,
            thetype: typeid_t,
            thesize: usize,
            data: *mut c_void,
        ) -> *mut c_void,
    >,
}

/// Counting for a language-managed (LMA) type. Each reference to a field owns one of its counts.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct lma_typemgr_cb {
    /// Adds a count to `data` (borrowed).
    pub incref:
        Option<unsafe extern "C" fn(langctx: *mut c_void, thetype: typeid_t, data: *mut c_void)>,
    /// Takes a count from `data` (consumed), and frees it with the last. The result is not used.
    pub decref: Option<
        unsafe extern "C" fn(langctx: *mut c_void, thetype: typeid_t, data: *mut c_void) -> c_int,
    >,
    /// Returns a copy (owned) of `data` (borrowed), or null. If this member is null, `svp_clone`
    /// fails.
    pub copy: Option<
        unsafe extern "C" fn(
            langctx: *mut c_void,
            thetype: typeid_t,
            data: *mut c_void,
        ) -> *mut c_void,
    >,
    /// Returns 1 if `data` (borrowed) has exactly one count, otherwise 0. If this member is null,
    /// no field of the type is writable.
    pub testref: Option<
        unsafe extern "C" fn(langctx: *mut c_void, thetype: typeid_t, data: *mut c_void) -> c_int,
    >,
    /// Estimates the bytes of `data` (borrowed), once, when it becomes a field. If this member is
    /// null, the size is 0.
    pub getsize: Option<
        unsafe extern "C" fn(langctx: *mut c_void, thetype: typeid_t, data: *mut c_void) -> usize,
    >,
}

/// The arguments that every registration has.
///
/// # Safety
/// Each is null or valid for `'a`, and `reg` is not in use elsewhere.
unsafe fn arguments<'a, T: Copy>(
    reg: *mut regctx_t,
    humanname: *const c_char,
    table: *const T,
    table_name: &str,
) -> Result<(&'a mut regctx_t, Cow<'a, str>, T), Failed> {
    // SAFETY: the caller's promise.
    unsafe {
        let reg = required(reg, "reg")?.as_mut();
        let footprint = reg.footprint.saturating_add(headroom::named_entry(humanname));
        headroom::ensure(footprint, "a registration")?;
        reg.footprint = footprint;
        let name = text(humanname).ok_or_else(|| null("humanname"))?;
        Ok((reg, name, required(table, table_name)?.read()))
    }
}

fn context_of(reg: &regctx_t, language: datalangid_t) -> Result<SharedContext, Failed> {
    let found = reg.contexts.iter().find(|(id, _)| id.0 == language);
    Ok(found.ok_or(Error::UnknownLanguage)?.1.clone())
}

/// Adds a data language. Serialized fields carry `humanname`, which must be unique and 1 to 255
/// bytes long: processes that exchange records must agree on names, but not on their order.
///
/// Result: the language's id, or `SVP_NO_LANGUAGE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_datamgr(
    reg: *mut regctx_t,
    datamgr: *const datamgr_cb,
    humanname: *const c_char,
) -> datalangid_t {
    guard(datalangid_t::MAX, || {
        // SAFETY: the header's contract.
        let (reg, name, calls) = unsafe { arguments(reg, humanname, datamgr, "datamgr") }?;
        let context = SharedContext::default();
        let id = reg.builder.register_language(&name, Data { calls, context: context.clone() })?;
        reg.contexts.push((id, context));
        Ok(id.0)
    })
}

/// Adds an EMA type to a language from `svp_reg_datamgr`. `thetype` is at least `SVP_FIRST_TYPE`
/// and new in that language. `alloc` and `free` are required. An element counts as one byte.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_ema_typemgr(
    reg: *mut regctx_t,
    thelang: datalangid_t,
    thetype: typeid_t,
    humanname: *const c_char,
    tcb: *const ema_typemgr_cb,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe { svp_reg_ema_typemgr_sized(reg, thelang, thetype, humanname, tcb, 1) }
}

/// As `svp_reg_ema_typemgr`, for elements of `element_size` bytes. Monitoring and the limit on
/// deserialization are then exact, and `alloc` never sees a size whose bytes overflow.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_ema_typemgr_sized(
    reg: *mut regctx_t,
    thelang: datalangid_t,
    thetype: typeid_t,
    humanname: *const c_char,
    tcb: *const ema_typemgr_cb,
    element_size: usize,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let (reg, name, calls) = unsafe { arguments(reg, humanname, tcb, "tcb") }?;
        calls.alloc.ok_or_else(|| null("tcb->alloc"))?;
        calls.free.ok_or_else(|| null("tcb->free"))?;
        if element_size == 0 {
            return Err(fail(TALLY_ERROR_INVALID, "`element_size` is 0"));
        }
        let manager = Ema { calls, context: context_of(reg, thelang)?, element_size };
        Ok(reg.builder.register_ema_type(LanguageId(thelang), TypeId(thetype), &name, manager)?)
    })
}

/// Adds an LMA type, as `svp_reg_ema_typemgr` does an EMA one. `incref` and `decref` are required.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_lma_typemgr(
    reg: *mut regctx_t,
    thelang: datalangid_t,
    thetype: typeid_t,
    humanname: *const c_char,
    tcb: *const lma_typemgr_cb,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let (reg, name, calls) = unsafe { arguments(reg, humanname, tcb, "tcb") }?;
        calls.incref.ok_or_else(|| null("tcb->incref"))?;
        calls.decref.ok_or_else(|| null("tcb->decref"))?;
        let manager = Lma { calls, context: context_of(reg, thelang)? };
        Ok(reg.builder.register_lma_type(LanguageId(thelang), TypeId(thetype), &name, manager)?)
    })
}

/// The context of C callbacks, such as what a language's `init` produced. It is set before the
/// runtime exists and never again, so whatever hands that to another thread orders the accesses.
#[derive(Clone, Default)]
pub(super) struct SharedContext(Arc<AtomicPtr<c_void>>);

impl SharedContext {
    pub(super) fn get(&self) -> *mut c_void {
        self.0.load(Ordering::Relaxed)
    }

    pub(super) fn set(&self, context: *mut c_void) {
        self.0.store(context, Ordering::Relaxed);
    }
}

struct Data {
    calls: datamgr_cb,
    context: SharedContext,
}

struct Ema {
    calls: ema_typemgr_cb,
    context: SharedContext,
    element_size: usize,
}

struct Lma {
    calls: lma_typemgr_cb,
    context: SharedContext,
}

fn address(data: NonNull<u8>) -> *mut c_void {
    data.as_ptr().cast()
}

// SAFETY: `datareg.h` asks of the callbacks what the trait does.
unsafe impl DataManager for Data {
    fn init(&mut self) -> Result<(), i32> {
        let mut context = self.context.get();
        // SAFETY: the header's contract.
        let code = self.calls.init.map_or(0, |init| unsafe { init(&mut context) });
        self.context.set(context);
        outcome(code, |code| code)
    }

    fn cleanup(&mut self) {
        if let Some(cleanup) = self.calls.cleanup {
            // SAFETY: the header's contract.
            unsafe { cleanup(self.context.get()) };
        }
    }

    unsafe fn serialized_size(&self, ty: TypeId, object: Object) -> Result<usize, Error> {
        let size = self.calls.getsersize.ok_or(Error::NotSerializable(ty))?;
        // SAFETY: the caller's promise that the object is live.
        Ok(unsafe { size(self.context.get(), ty.0, object.size, address(object.data)) })
    }

    unsafe fn serialize(
        &self,
        ty: TypeId,
        object: Object,
        buffer: &mut [u8],
    ) -> Result<usize, Error> {
        let serialize = self.calls.serialize.ok_or(Error::NotSerializable(ty))?;
        let (data, start, length) =
            (address(object.data), buffer.as_mut_ptr().cast(), buffer.len());
        // SAFETY: the caller's promise that the object is live.
        let code = unsafe { serialize(self.context.get(), ty.0, object.size, data, start, length) };
        outcome(code, Error::ManagerFailed).map(|()| length)
    }

    fn deserialized_size(&self, ty: TypeId, bytes: &[u8]) -> Result<Option<usize>, Error> {
        // SAFETY: the header's contract.
        Ok(self.calls.getdesersize.map(|size| unsafe {
            size(self.context.get(), ty.0, bytes.as_ptr().cast(), bytes.len())
        }))
    }

    unsafe fn deserialize(
        &self,
        ty: TypeId,
        bytes: &[u8],
        object: &mut Option<Object>,
    ) -> Result<usize, Error> {
        let deserialize = self.calls.deserialize.ok_or(Error::NotSerializable(ty))?;
        let mut data = to_c(object.map(|object| object.data));
        let mut size = object.map_or(0, |object| object.size);
        let (start, length) = (bytes.as_ptr().cast(), bytes.len());
        // SAFETY: the caller's promise that the object, if any, is unshared.
        let code =
            unsafe { deserialize(self.context.get(), ty.0, start, length, &mut data, &mut size) };
        // C has one size for both, so an object at the offered address keeps the offered size.
        let offered = object.filter(|offered| Some(offered.data) == from_c(data));
        let allocated = offered.map_or(size, |offered| offered.size.max(size));
        *object = from_c(data).map(|data| Object { data, size: allocated });
        outcome(code, Error::ManagerFailed).map(|()| size)
    }
}

// SAFETY: `datareg.h` asks of the callbacks what the trait does.
unsafe impl EmaManager for Ema {
    fn element_size(&self) -> usize {
        self.element_size
    }

    fn alloc(&self, ty: TypeId, size: usize) -> Option<Object> {
        let mut realsize = size;
        // SAFETY: the header's contract.
        let data = unsafe { self.calls.alloc?(self.context.get(), ty.0, size, &mut realsize) };
        from_c(data).map(|data| Object { data, size: realsize })
    }

    unsafe fn free(&self, ty: TypeId, object: Object) {
        if let Some(free) = self.calls.free {
            // SAFETY: the caller gives the object up.
            unsafe { free(self.context.get(), ty.0, object.size, address(object.data)) };
        }
    }

    fn can_copy(&self) -> bool {
        self.calls.copy.is_some()
    }

    unsafe fn copy(&self, ty: TypeId, object: Object) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise that the object is live.
        from_c(unsafe {
            self.calls.copy?(self.context.get(), ty.0, object.size, address(object.data))
        })
    }
}

impl Lma {
    /// Calls `callback` if the language gave one.
    ///
    /// # Safety
    /// The caller holds a count on `data`, an object of type `ty`.
    unsafe fn call<R>(
        &self,
        callback: Option<unsafe extern "C" fn(*mut c_void, u32, *mut c_void) -> R>,
        ty: TypeId,
        data: NonNull<u8>,
    ) -> Option<R> {
        // SAFETY: the caller's promise.
        callback.map(|callback| unsafe { callback(self.context.get(), ty.0, address(data)) })
    }
}

// SAFETY: `datareg.h` asks of the callbacks what the trait does, and registration has checked that
// `incref` and `decref` are there.
unsafe impl LmaManager for Lma {
    unsafe fn incref(&self, ty: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller holds a count.
        unsafe { self.call(self.calls.incref, ty, data) };
    }

    unsafe fn decref(&self, ty: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller gives up a count.
        unsafe { self.call(self.calls.decref, ty, data) };
    }

    fn can_copy(&self) -> bool {
        self.calls.copy.is_some()
    }

    unsafe fn copy(&self, ty: TypeId, data: NonNull<u8>) -> Option<NonNull<u8>> {
        // SAFETY: the caller holds a count.
        from_c(unsafe { self.call(self.calls.copy, ty, data) }?)
    }

    unsafe fn testref(&self, ty: TypeId, data: NonNull<u8>) -> bool {
        // SAFETY: the caller holds a count.
        unsafe { self.call(self.calls.testref, ty, data) == Some(1) }
    }

    unsafe fn getsize(&self, ty: TypeId, data: NonNull<u8>) -> usize {
        // SAFETY: the caller holds a count.
        unsafe { self.call(self.calls.getsize, ty, data) }.unwrap_or(0)
    }
}
