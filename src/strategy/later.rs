//! Putting off a release that is nested too deeply.

use crate::Ref;

/// Runs `release` as the destructor of an object, so it waits where any other would (invariant 11).
/// With no memory for the object, it runs at once.
pub fn later(release: impl FnOnce() + 'static) {
    struct OnDrop<F: FnOnce()>(Option<F>);

    impl<F: FnOnce()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            if let Some(release) = self.0.take() {
                release();
            }
        }
    }

    drop(Ref::try_new(OnDrop(Some(release))));
}
