//! Shared libraries, and programs that need them.

use crate::support::*;
use aliasproof_load::{Image, LoadOptions, SectionKind, load};

const LIBRARY: &str = "extern int outside[], absent(void) __attribute__((weak));
int call_out(void), own = 3;
static int local(void) { return absent ? absent() : own; }
int exported(void) { return call_out() + outside[1]; }
__attribute__((constructor)) static void prepare(void) { own = call_out(); }
void *const table[] = { local, exported, &outside[2], &own };";

fn has_constant_word(image: &Image, value: u32) -> bool {
    let constants = image.sections.iter().filter(|section| section.kind == SectionKind::Constant);
    constants.flat_map(|section| section.range.clone().step_by(4)).any(|address| image.word(address) == Some(value))
}

#[test]
fn a_shared_library_is_bound() {
    let folder = Folder::new();
    folder.write("library.c", LIBRARY);
    let riscv = "clang --target=riscv32-linux-gnu -mno-relax -fuse-ld=lld";
    for compiler in [
        "mips-linux-gnu-gcc",
        "clang --target=mipsel-linux-gnu -fuse-ld=lld",
        &format!("{riscv} -Wl,--hash-style=sysv"),
        &format!("{riscv} -Wl,--hash-style=gnu,--pack-dyn-relocs=relr"),
    ] {
        folder.run(&format!("{compiler} -O1 -fPIC -shared -nostdlib library.c -o library.so"));
        folder.write("bare.so", without_sections(folder.read("library.so")));
        let whole = folder.load("library.so");
        let [local, exported, prepare] = ["local", "exported", "prepare"].map(|name| address(&whole, name));
        assert_eq!(kind_at(&whole, "table"), SectionKind::Constant);
        for image in [whole, folder.load("bare.so")] {
            assert_well_formed(&image);
            assert_eq!(image.entry, None);
            let table = [0, 4, 8, 12].map(|offset| image.word(address(&image, "table") + offset).unwrap());
            assert_eq!(table, [local, exported, address(&image, "outside") + 8, address(&image, "own")], "{compiler}");
            assert!(has_constant_word(&image, address(&image, "call_out")), "{compiler}");
            assert!([local, exported, prepare].iter().all(|pointer| image.code_pointers.contains(pointer)));
            assert!(image.function_starts.contains(&prepare));
            assert!(image.imports.iter().all(|import| import.weak == (import.name == "absent")));
            assert!(image.symbols.iter().any(|symbol| symbol.name == "exported" && symbol.exported));
            assert!(!image.symbols.iter().any(|symbol| symbol.name == "local" && symbol.exported));
        }
    }
}

#[test]
fn a_program_that_needs_a_loader_keeps_its_entry() {
    let folder = Folder::new();
    folder.write("p.c", "#include <stdio.h>\nint kept = 5;\nint main(void) { return fputs(\"hello\", stdout); }");
    for flags in ["-fPIE -pie", "-fno-pic -no-pie"] {
        folder.run(&format!("mips-linux-gnu-gcc -fno-builtin {flags} p.c -o p"));
        let image = folder.load("p");
        assert_well_formed(&image);
        assert_eq!(image.entry, Some(address(&image, "__start")));
        assert!(has_constant_word(&image, address(&image, "fputs")), "{flags}");
        assert_eq!(image.word(address(&image, "kept")), Some(5));
        // Even where the program has room for a copy, the file does not say what the copy holds.
        assert_eq!(image.import(address(&image, "stdout")).unwrap().name, "stdout");
        assert_eq!(image.word(address(&image, "stdout")), None);
    }
}

#[test]
fn glibc_is_a_library_with_the_functions_that_its_tables_show() {
    let path = format!("{MIPS_LIBRARIES}/libc.so.6");
    let image = load(&[&path], &LoadOptions::default()).unwrap();
    assert_well_formed(&image);
    assert_eq!(image.entry, None);
    assert_eq!(image.name(address(&image, "_IO_puts")), Some("puts"));
    assert_eq!(image.word(address(&image, "stdout")), Some(address(&image, "_IO_2_1_stdout_")));
    assert!(image.function_starts.len() > 3500);
    // Without the procedure descriptors, the GOT and the unwind table show fewer, but hardly any others.
    let bare = from_text("bare.so", without_sections(std::fs::read(&path).unwrap())).unwrap();
    let others = bare.function_starts.iter().filter(|start| !image.function_starts.contains(start)).count();
    assert!(bare.function_starts.len() > 2800 && others < 10, "{} and {others}", bare.function_starts.len());
}
