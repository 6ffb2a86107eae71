"""The system's own loader runs what the linker makes."""

import ctypes
import os
import shutil
import subprocess

import llvmlite.binding as llvm
import pytest
from system_support import only_if
from wheel_support import IS_X86_LINUX, emulated

from building.elf import structures
from building.elf.library import shared_library
from building.elf.objects import read_object
from dsync.kernels.processor import Processor, target_machine

ARM_LIBRARIES = "/usr/aarch64-linux-gnu/lib"
# Constants of each width, pointers to them, and the C library both called and pointed to.
PROGRAM = """
@padding = internal constant [5000 x i8] zeroinitializer
@byte = internal constant i8 1
@short = internal constant i16 2
@int = internal constant i32 4
@long = internal constant i64 8
@pair = internal constant <2 x i64> <i64 0, i64 16>
@text = internal constant [4 x i8] c"x32\\00"
@pointers = internal constant [3 x ptr] [ptr @padding, ptr getelementptr (i8, ptr @text, i64 1),
                                         ptr @abs]
declare i32 @atoi(ptr)
declare i32 @abs(i32)
declare i64 @labs(i64)
declare void @_exit(i32)

define internal i32 @total() noinline {
    %a = load volatile i8, ptr @byte
    %b = load volatile i16, ptr @short
    %c = load volatile i32, ptr @int
    %d = load volatile i64, ptr @long
    %e = load volatile <2 x i64>, ptr @pair
    %digits = load volatile ptr, ptr getelementptr (ptr, ptr @pointers, i64 1)
    %f = call i32 @atoi(ptr %digits)
    %abs = load volatile ptr, ptr getelementptr (ptr, ptr @pointers, i64 2)
    %g = call i32 %abs(i32 -64)
    %place = alloca ptr
    store volatile ptr @labs, ptr %place
    %labs = load volatile ptr, ptr %place
    %h = call i64 %labs(i64 -128)
    %e1 = extractelement <2 x i64> %e, i32 1
    %de = add i64 %d, %e1
    %deh = add i64 %de, %h
    %a32 = zext i8 %a to i32
    %b32 = zext i16 %b to i32
    %deh32 = trunc i64 %deh to i32
    %s1 = add i32 %a32, %b32
    %s2 = add i32 %s1, %c
    %s3 = add i32 %s2, %deh32
    %s4 = add i32 %s3, %f
    %s5 = add i32 %s4, %g
    ret i32 %s5
}
"""
RETURNING = "define i32 @{name}() {{ %sum = call i32 @total()\n ret i32 %sum }}"
EXITING = (
    "define void @start() { %sum = call i32 @total()\n call void @_exit(i32 %sum)\n ret void }"
)
TOTAL = 255
DT_INIT = 12


def object_file(text, architecture="x86_64"):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = target_machine(Processor(f"{architecture}-linux-gnu", "", for_library=True))
    return machine.emit_object(llvm.parse_assembly(text))


@only_if(IS_X86_LINUX)
@pytest.mark.parametrize("tool", [["true"], ["strip"]], ids=["whole", "stripped"])
def test_every_function_is_found_and_works(tool, tmp_path):
    if not shutil.which(tool[0]):
        pytest.skip(f"{tool[0]} is not installed (Debian: binutils)")
    names = [f"a.long.enough.name.{number}" for number in range(12)]
    path = tmp_path / "library.so"
    path.write_bytes(shared_library(object_file(PROGRAM + RETURNING.format(name=n)) for n in names))
    subprocess.run([*tool, path], check=True)
    library = ctypes.CDLL(str(path))
    assert [getattr(library, name)() for name in names] == [TOTAL] * len(names)
    assert not hasattr(library, "total")
    with open("/proc/self/maps") as maps:
        rights = {line.split()[1] for line in maps if line.rstrip().endswith(str(path))}
    assert rights == {"r--p", "r-xp"}


@only_if(IS_X86_LINUX)
def test_a_library_for_arm(tmp_path):
    """There is no Python for it here, so the test has the loader itself call the function."""
    if not os.path.isdir(ARM_LIBRARIES):
        pytest.skip("Arm's C library is not installed (Debian: libc6-arm64-cross)")
    code = object_file(PROGRAM + EXITING, "aarch64")
    library, entry = shared_library([code]), structures.DYNAMIC_ENTRY
    [start] = read_object(code).exports
    address = library.index(start.section.data[:8]) + start.offset
    spare = entry.pack(structures.DT_SYMENT, structures.SYMBOL.size)
    (tmp_path / "library.so").write_bytes(library.replace(spare, entry.pack(DT_INIT, address)))
    loader, program = f"{ARM_LIBRARIES}/ld-linux-aarch64.so.1", f"{ARM_LIBRARIES}/libc.so.6"
    done = emulated("aarch64", loader, "--preload", tmp_path / "library.so", program)
    assert (done.returncode, done.stderr) == (TOTAL, "")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("@count = global i32 1", r"\.data is neither code nor constants"),
        ("@count = global i32 0", r"\.bss is neither code nor constants"),
        (
            "@own = external thread_local global i32\n"
            "define i32 @f() { %v = load i32, ptr @own\n ret i32 %v }",
            "relocation 19 of x86_64 is not supported",
        ),
        (
            "@near = external dso_local global i32\n"
            "define i32 @f() { %v = load i32, ptr @near\n ret i32 %v }",
            "near is referred to as if it were in the library",
        ),
    ],
)
def test_what_it_cannot_link_is_refused(text, complaint):
    with pytest.raises(structures.LinkingError, match=complaint):
        shared_library([object_file(text)])
