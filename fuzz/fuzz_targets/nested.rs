//! Any text as the inside of a JSON document, so that series are sought in it.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    stochpack_fuzz::read_demand(
        format!(r#"{{"ok": true, "reply": {{"all": {text}}}}}"#).as_bytes(),
    );
});
