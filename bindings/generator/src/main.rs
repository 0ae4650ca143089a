//! Writes the Python, Kotlin or Swift side of the bindings.

fn main() {
    uniffi::uniffi_bindgen_main();
}
