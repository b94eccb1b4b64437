(* The Rust's instructions and programs as those of model/Form.v and model/Program.v. *)

open Coq
open Wire

let reg = function T ("Reg", [ N number ]) -> number | tree -> unexpected "register" tree

let operand = function
  | T ("Reg", [ register ]) -> Reg (reg register)
  | T ("Imm", [ N number ]) -> Imm number
  | tree -> unexpected "operand" tree

let named what names = function
  | T (name, []) when List.mem_assoc name names -> List.assoc name names
  | tree -> unexpected what tree

let comparison =
  named "comparison"
    [ ("Eq", Equal); ("Ne", Unequal); ("Lt", Less); ("Le", AtMost); ("Gt", Greater); ("Ge", AtLeast);
      ("LtUnsigned", LessUnsigned); ("LeUnsigned", AtMostUnsigned); ("GtUnsigned", GreaterUnsigned);
      ("GeUnsigned", AtLeastUnsigned) ]

let alu = function
  | T ("Set", [ how ]) -> SetIf (comparison how)
  | T ("Insert", [ N mask ]) -> Insert (wrap mask)
  | tree ->
      named "operation"
        [ ("Add", Add); ("Sub", Sub); ("And", And); ("Or", Or); ("Xor", Xor); ("Nor", Nor); ("Nand", Nand);
          ("ShiftLeft", ShiftLeft); ("ShiftRight", ShiftRight); ("ShiftRightSigned", ShiftRightSigned);
          ("RotateRight", RotateRight); ("Mul", Mul); ("MulHigh", MulHigh); ("MulHighUnsigned", MulHighUnsigned);
          ("MulHighMixed", MulHighMixed); ("Div", Div); ("DivUnsigned", DivUnsigned); ("Rem", Rem);
          ("RemUnsigned", RemUnsigned); ("Extract", Extract); ("SignExtend", SignExtend);
          ("LeadingZeros", LeadingZeros); ("LeadingOnes", LeadingOnes); ("SwapBytesInHalves", SwapBytesInHalves);
          ("TrailingZeros", TrailingZeros); ("CountOnes", CountOnes); ("SwapBytes", SwapBytes);
            ("FillBytes", FillBytes);
          ("Shift1Add", Shift1Add); ("Shift2Add", Shift2Add); ("Shift3Add", Shift3Add); ("AndNot", AndNot);
          ("OrNot", OrNot); ("XorNot", XorNot); ("RotateLeft", RotateLeft); ("Min", Min); ("Max", Max);
          ("MinUnsigned", MinUnsigned); ("MaxUnsigned", MaxUnsigned); ("ClearBit", ClearBit); ("SetBit", SetBit);
          ("FlipBit", FlipBit); ("TakeBit", TakeBit); ("KeepIfZero", KeepIfZero); ("KeepIfNonZero", KeepIfNonZero) ]
        tree

let combine =
  named "atomic operation"
    [ ("Swap", Swap); ("Add", Sum); ("And", BitsAnd); ("Or", BitsOr); ("Xor", BitsXor); ("Min", Least);
      ("Max", Greatest);
      ("MinUnsigned", LeastUnsigned); ("MaxUnsigned", GreatestUnsigned) ]

let condition = function
  | T ("Always", []) -> Always
  | T ("Compare", [ how; register; other ]) -> Compare (comparison how, reg register, operand other)
  | T ("Bit", [ register; N bit; set ]) -> Bit (reg register, bit, bool set)
  | tree -> unexpected "condition" tree

let address = function
  | T ("Address", [ base; offset ]) -> { base_register = reg base; offset_operand = operand offset }
  | tree -> unexpected "address" tree

let data = function
  | T ("Byte", [ register; signed ]) -> Byte (reg register, bool signed)
  | T ("Half", [ register; signed ]) -> Half (reg register, bool signed)
  | T ("Word", [ register ]) -> Word (reg register)
  | T ("Boxed", [ lower; upper ]) -> Boxed (reg lower, reg upper)
  | T ("Double", [ lower; upper ]) -> Double (reg lower, reg upper)
  | T ("Left", [ register ]) -> LeftPart (reg register)
  | T ("Right", [ register ]) -> RightPart (reg register)
  | tree -> unexpected "data" tree

let target = function
  | T ("Direct", [ N a ]) -> Direct a
  | T ("Indirect", [ register; N distance ]) -> Indirect (reg register, wrap distance)
  | tree -> unexpected "target" tree

let change = named "change" [ ("Keep", Keep); ("Replace", Replace); ("Set", Modify); ("Clear", Modify) ]

let op = function
  | T ("Nop", []) -> Nop
  | T ("Const", [ dst; N number ]) -> Const (reg dst, number)
  | T ("Copy", [ dst; src ]) -> Copy (reg dst, reg src)
  | T ("CopyPair", [ T ("", [ a; b ]); T ("", [ c; d ]); test ]) ->
    CopyPair (reg a, reg b, reg c, reg d, condition test)
  | T ("Select", [ dst; test; yes; no ]) -> Select (reg dst, condition test, reg yes, reg no)
  | T ("Calc", [ dst; f; lhs; rhs ]) -> Calc (reg dst, alu f, reg lhs, operand rhs)
  | T ("Load", [ d; a ]) -> Load (data d, address a)
  | T ("Store", [ d; a ]) -> Store (data d, address a)
  | T ("LoadLinked", [ dst; a ]) -> LoadLinked (reg dst, address a)
  | T ("StoreConditional", [ src; a; status; _ ]) -> StoreConditional (reg src, address a, reg status)
  | T ("Atomic", [ dst; src; a; how ]) -> Atomic (reg dst, reg src, address a, combine how)
  | T ("Jump", [ test; goal; link ]) -> Jump (condition test, target goal, option reg link)
  | T ("SystemCall", []) -> SystemCall
  | T ("Semihosting", []) -> Semihosting
  | T ("Trap", [ test ]) -> Trap (condition test)
  | T ("ExceptionReturn", [ through ]) -> ExceptionReturn (list int through)
  | T ("Control", [ T ("Control", [ dst; N number; index; how; src; _ ]); flags ]) ->
      Control
        { control_dst = reg dst; control_number = number; control_index = reg index; control_change = change how;
          control_src = operand src; control_flags = list reg flags }
  | T ("Other", [ written ]) -> Other (list reg written)
  | tree -> unexpected "operation" tree

let delay = named "delay" [ ("None", NoDelay); ("Always", DelayAlways); ("IfTaken", DelayIfTaken) ]

let instruction = function
  | T ("", [ o; N size; d ]) -> { operation = op o; size_of = size; delay_of = delay d }
  | tree -> unexpected "instruction" tree

let role =
  named "role"
    [ ("TrapVector", TrapVector); ("TrapReturn", TrapReturn); ("Scratch", Scratch); ("Status", Status);
      ("Redirecting", Redirecting); ("Cause", Harmless); ("Other", Harmless) ]

let numbers = function T ("Numbers", [ N base; N free ]) -> { base; free } | tree -> unexpected "set of numbers" tree

let isa = function
  | T ("", [ big; clears_bit; returns; bases; offsets; fixed; T ("", [ call; first; second ]);
    T ("Handlers", [ calls; indirect; N offset ]) ]) ->
      { big_endian = bool big; jumps_clear_bit_0 = bool clears_bit; return_registers = list int returns;
        role_of = remembered (Hashtbl.create 16) (fun number -> role (ask "role" number));
        vector_bases = numbers bases; vector_offsets = list int offsets; fixed_vectors = list int fixed;
        call_number = reg call; first_argument = reg first; second_argument = reg second;
        signal_calls = list int calls; indirect_call = option int indirect; handler_offset = offset }
  | tree -> unexpected "ISA" tree

let region = function
  | T ("", [ N region_start; N region_end; device ]) -> { region_start; region_end; is_device = bool device }
  | tree -> unexpected "region" tree

(* Instructions are asked for when they are needed, 64 at a time and four bytes apart. *)
let blocks : (int, instruction option array) Hashtbl.t = Hashtbl.create 1024
let block_of a = a land lnot 0xfc
let forget a = Hashtbl.remove blocks (block_of a)
let block first = Array.of_list (list (option instruction) (ask "code" first))

let program = function
  | T ("", [ facts; N entry; entries; regions; clears ]) ->
      Hashtbl.reset blocks;
      { isa_of = isa facts; entry; declared_entries = list int entries; regions = list region regions;
        decoded = (fun a -> (remembered blocks block (block_of a)).((a land 0xfc) / 4));
        executable = remembered (Hashtbl.create 16) (fun a -> bool (ask "executable" a)); clears = option alu clears }
  | tree -> unexpected "program" tree
