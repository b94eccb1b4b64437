(** The instruction form that every ISA decodes into: crates/isa/src/form.rs and arithmetic.rs. *)

From Aliasproof Require Export Word.

Definition reg := Z.
Definition ZERO : reg := 0.
Definition FLAG : reg := 98.

Inductive operand := Reg (r : reg) | Imm (n : word).

Inductive compare :=
| Equal | Unequal | Less | AtMost | Greater | AtLeast
| LessUnsigned | AtMostUnsigned | GreaterUnsigned | AtLeastUnsigned.

Inductive alu :=
| Add | Sub | And | Or | Xor | Nor | Nand | ShiftLeft | ShiftRight | ShiftRightSigned | RotateRight
| Mul | MulHigh | MulHighUnsigned | MulHighMixed | Div | DivUnsigned | Rem | RemUnsigned
| SetIf (c : compare) | Extract | SignExtend | LeadingZeros | LeadingOnes | SwapBytesInHalves
| TrailingZeros | CountOnes | SwapBytes | FillBytes | Shift1Add | Shift2Add | Shift3Add | AndNot | OrNot | XorNot
| RotateLeft | Min | Max | MinUnsigned | MaxUnsigned | ClearBit | SetBit | FlipBit | TakeBit | KeepIfZero
| KeepIfNonZero | Insert (mask : word).

Inductive combine := Swap | Sum | BitsAnd | BitsOr | BitsXor | Least | Greatest | LeastUnsigned | GreatestUnsigned.

Inductive condition :=
| Always | Compare (c : compare) (r : reg) (other : operand) | Bit (r : reg) (bit : Z) (set : bool).

Record address := { base_register : reg; offset_operand : operand }.

Inductive data :=
| Byte (r : reg) (is_signed : bool) | Half (r : reg) (is_signed : bool) | Word (r : reg)
| Boxed (lower upper : reg) | Double (lower upper : reg) | LeftPart (r : reg) | RightPart (r : reg).

Inductive target := Direct (a : word) | Indirect (r : reg) (distance : word).

(** [Modify] stands for setting and for clearing bits. *)
Inductive change := Keep | Replace | Modify.

(** [flags] are the condition flags, if the control register may hold them. *)
Record control := {
  control_dst : reg; control_number : Z; control_index : reg;
  control_change : change; control_src : operand; control_flags : list reg }.

Inductive op :=
| Nop
| Const (dst : reg) (n : word)
| Copy (dst src : reg)
| CopyPair (dst_lower dst_upper src_lower src_upper : reg) (c : condition)
| Select (dst : reg) (c : condition) (yes no : reg)
| Calc (dst : reg) (f : alu) (lhs : reg) (rhs : operand)
| Load (d : data) (a : address)
| Store (d : data) (a : address)
| LoadLinked (dst : reg) (a : address)
| StoreConditional (src : reg) (a : address) (status : reg)
| Atomic (dst src : reg) (a : address) (how : combine)
| Jump (c : condition) (t : target) (link : option reg)
| SystemCall
| Semihosting
| Trap (c : condition)
| ExceptionReturn (through : list Z) (* the control registers that may hold its target *)
| Control (access : control)
| Other (written : list reg). (* any other calculation on registers alone *)

Inductive delay := NoDelay | DelayAlways | DelayIfTaken.

Record instruction := { operation : op; size_of : Z; delay_of : delay }.

Definition width (d : data) : Z := match d with Byte _ _ => 1 | Half _ _ => 2 | Double _ _ => 8 | _ => 4 end.

(** The registers that an operation may change. *)
Definition writes (o : op) : list reg :=
  match o with
  | Const dst _ | Copy dst _ | Select dst _ _ _ | Calc dst _ _ _ | LoadLinked dst _ | StoreConditional _ _ dst
  | Atomic dst _ _ _ | Jump _ _ (Some dst)
  | Load (Byte dst _ | Half dst _ | Word dst | LeftPart dst | RightPart dst) _ => [dst]
  | CopyPair lower upper _ _ _ | Load (Boxed lower upper | Double lower upper) _ => [lower; upper]
  | Control access => control_dst access :: control_flags access
  | Other written => written
  | _ => []
  end.

Definition compares (c : compare) (a b : word) : bool :=
  match c with
  | Equal => a =? b | Unequal => negb (a =? b)
  | Less => signed a <? signed b | AtMost => signed a <=? signed b
  | Greater => signed b <? signed a | AtLeast => signed b <=? signed a
  | LessUnsigned => a <? b | AtMostUnsigned => a <=? b
  | GreaterUnsigned => b <? a | AtLeastUnsigned => b <=? a
  end.

Definition high_product (a b : Z) : word := wrap (a * b / 2 ^ 32).
Definition leading_zeros (a : Z) : Z := if a =? 0 then 32 else 31 - Z.log2 a.
Definition lowest_bit (a : Z) : Z := Z.log2 (Z.land a (- a)).

(** The sum of [f i x] over the fields [x] of a word, numbered from the least significant. *)
Definition over_fields (bits : nat) (f : Z -> Z -> Z) (a : Z) : Z :=
  let field i := f i (Z.shiftr a (Z.of_nat bits * i) mod 2 ^ Z.of_nat bits) in
  fold_right (fun i sum => field (Z.of_nat i) + sum) 0 (seq 0 (32 / bits)).

Definition apply (f : alu) (a b : word) : word :=
  wrap match f with
  | Add => a + b | Sub => a - b | Mul => a * b
  | And => Z.land a b | Or => Z.lor a b | Xor => Z.lxor a b
  | Nor => -1 - Z.lor a b | Nand => -1 - Z.land a b
  | ShiftLeft => Z.shiftl a (b mod 32)
  | ShiftRight => Z.shiftr a (b mod 32)
  | ShiftRightSigned => Z.shiftr (signed a) (b mod 32)
  | RotateRight => Z.shiftr a (b mod 32) + Z.shiftl a (32 - b mod 32)
  | MulHigh => high_product (signed a) (signed b)
  | MulHighUnsigned => high_product a b
  | MulHighMixed => high_product (signed a) b
  | Div => if b =? 0 then -1 else Z.quot (signed a) (signed b)
  | DivUnsigned => if b =? 0 then -1 else a / b
  | Rem => if b =? 0 then a else Z.rem (signed a) (signed b)
  | RemUnsigned => if b =? 0 then a else a mod b
  | SetIf c => if compares c a b then 1 else 0
  | Extract => Z.shiftr (Z.land a b) (lowest_bit b)
  | SignExtend => sign_extend (32 - (- b) mod 32) a
  | LeadingZeros => leading_zeros a
  | LeadingOnes => leading_zeros (wrap (-1 - a))
  | SwapBytesInHalves => Z.land a 0x00ff00ff * 256 + Z.land a 0xff00ff00 / 256
  | TrailingZeros => if a =? 0 then 32 else lowest_bit a
  | CountOnes => over_fields 1 (fun _ bit => bit) a
  | SwapBytes => over_fields 8 (fun i byte => byte * 256 ^ (3 - i)) a
  | FillBytes => over_fields 8 (fun i byte => if byte =? 0 then 0 else 0xff * 256 ^ i) a
  | Shift1Add => a * 2 + b | Shift2Add => a * 4 + b | Shift3Add => a * 8 + b
  | AndNot => Z.land a (-1 - b) | OrNot => Z.lor a (-1 - b) | XorNot => Z.lxor a (-1 - b)
  | RotateLeft => Z.shiftl a (b mod 32) + Z.shiftr a (32 - b mod 32)
  | Min => if compares Less a b then a else b
  | Max => if compares Less a b then b else a
  | MinUnsigned => Z.min a b | MaxUnsigned => Z.max a b
  | ClearBit => Z.ldiff a (2 ^ (b mod 32)) | SetBit => Z.lor a (2 ^ (b mod 32)) | FlipBit => Z.lxor a (2 ^ (b mod 32))
  | TakeBit => Z.shiftr a (b mod 32) mod 2
  | KeepIfZero => if b =? 0 then a else 0
  | KeepIfNonZero => if b =? 0 then 0 else a
  | Insert mask => Z.lor (Z.ldiff a mask) (Z.land (Z.shiftl b (lowest_bit mask)) mask)
  end.

Definition combined (how : combine) (loaded src : word) : word :=
  match how with
  | Swap => src | Sum => apply Add loaded src
  | BitsAnd => apply And loaded src | BitsOr => apply Or loaded src | BitsXor => apply Xor loaded src
  | Least => apply Min loaded src | Greatest => apply Max loaded src
  | LeastUnsigned => apply MinUnsigned loaded src | GreatestUnsigned => apply MaxUnsigned loaded src
  end.

Definition alu_eq_dec (f g : alu) : {f = g} + {f <> g}.
Proof. repeat (apply word_eq_dec || decide equality). Defined.
