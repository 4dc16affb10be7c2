//! Tables of C callbacks as the managers of the fields model.

use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering};

use tallyrc::fields::{DataManager, EmaManager, Error, LmaManager, Object, TypeId};

use super::errors::outcome;
use super::registration::{datamgr_cb, ema_typemgr_cb, lma_typemgr_cb};
use crate::ffi::{from_c, to_c};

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

pub(super) struct Data {
    pub(super) calls: datamgr_cb,
    pub(super) context: SharedContext,
}

pub(super) struct Ema {
    pub(super) calls: ema_typemgr_cb,
    pub(super) context: SharedContext,
    pub(super) element_size: usize,
}

pub(super) struct Lma {
    pub(super) calls: lma_typemgr_cb,
    pub(super) context: SharedContext,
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
