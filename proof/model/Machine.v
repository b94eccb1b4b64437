(** One step of the processor, on any kind of memory. *)

From Aliasproof Require Export Memory.

Record processor := { registers : reg -> value; controls : Z -> value }.

Inductive position :=
| At (pc : word)
| InSlot (pc goal : word) (* between a jump and its delay slot *)
| InKernel (resume : word) (* in a system call or a debugger *)
| Returned (goal : word) (* just after a return from a trap *)
| Outside (* in code that is not the program's *)
| Lost. (* at something of which the model cannot say what it does *)

Record machine (M : Type) := { cpu : processor; place : position; memory : M }.
Arguments cpu {M}. Arguments place {M}. Arguments memory {M}.

(** What the model leaves open in a step. Each theorem holds for every choice. *)
Record choices := {
  given : reg -> value; (* from a device, a counter, a multiplier, the floating-point unit *)
  succeeds : bool; (* of a conditional store *)
  restarted : bool; (* an interrupt in the delay slot has made the jump run again, with its link already written *)
  second : bool }. (* of the control registers through which a trap may return, the last is used *)

Definition get (c : processor) (r : reg) : value := if r =? ZERO then constant (wrap 0) else registers c r.
Definition get_operand (c : processor) (o : operand) : value := match o with Reg r => get c r | Imm n => constant n end.
Definition set (c : processor) (result : reg * value) : processor :=
  {| registers r := if r =? fst result then snd result else registers c r; controls := controls c |}.

Definition is_met (c : processor) (test : condition) : bool :=
  match test with
  | Always => true
  | Compare how r other => compares how (number (get c r)) (number (get_operand c other))
  | Bit r bit is_set => eqb (Z.testbit (number (get c r)) bit) is_set
  end.

Definition access_of (o : op) : option (data * address) :=
  match o with
  | Load d a | Store d a => Some (d, a)
  | LoadLinked r a | StoreConditional r a _ | Atomic _ r a _ => Some (Word r, a)
  | _ => None
  end.

Definition loads (o : op) : bool := match o with Load _ _ | LoadLinked _ _ | Atomic _ _ _ _ => true | _ => false end.

Definition sum_of (c : processor) (a : address) : word :=
  wrap (number (get c (base_register a)) + number (get_operand c (offset_operand a))).

Definition chosen_control (c : processor) (access : control) : Z :=
  if control_index access =? ZERO then control_number access
  else Z.land (Z.lor (control_number access) (number (get c (control_index access)))) 0xffff.

Definition moves_control (o : op) : bool :=
  match o with Jump _ _ _ | SystemCall | Semihosting | Trap Always | ExceptionReturn _ => true | _ => false end.

Section Program.
Variable p : program.

(** The addresses of [count] bytes, that of the least significant first. *)
Definition span (first count : Z) : list word :=
  let ascending := map wrap (count_from first count) in if big_endian p then rev ascending else ascending.

Definition bytes_of (d : data) (a : word) : list word :=
  let part (to_end : bool) := if to_end then span a (4 - a mod 4) else span (a - a mod 4) (a mod 4 + 1) in
  match d with
  | LeftPart _ => part (big_endian p)
  | RightPart _ => part (negb (big_endian p))
  | _ => span a (width d)
  end.

Definition addresses (c : processor) (o : op) : list word :=
  match access_of o with Some (d, a) => bytes_of d (sum_of c a) | None => [] end.

Definition alias_of (c : processor) (o : op) : word -> alias :=
  match access_of o with
  | Some (_, a) => alias_at p (get c (base_register a)) (get_operand c (offset_operand a))
  | None => fun _ => AliasFree
  end.

Definition loaded (c : processor) (d : data) (bytes : list byte) : list (reg * value) :=
  let (whole, bits) := (assemble false bytes, 8 * Z.of_nat (length bytes)) in
  let merged r upper n := [(r, if bits =? 32 then whole else joined (ByMerge bits upper) (wrap n) (get c r) whole)] in
  match d with
  | Byte r is_signed | Half r is_signed => [(r, assemble is_signed bytes)]
  | Word r => [(r, whole)]
  | Boxed lower upper => [(lower, whole); (upper, constant (wrap (-1)))]
  | Double lower upper => [(lower, assemble false (firstn 4 bytes)); (upper, assemble false (skipn 4 bytes))]
  | LeftPart r => merged r true (number whole * 2 ^ (32 - bits) + number (get c r) mod 2 ^ (32 - bits))
  | RightPart r => merged r false (number whole + number (get c r) / 2 ^ bits * 2 ^ bits)
  end.

(** The registers that an operation writes, given the bytes that it loads. *)
Definition results (x : choices) (c : processor) (o : op) (bytes : list byte) : list (reg * value) :=
  let open_ended := map (fun r => (r, given x r)) in
  let load d a :=
    if existsb (fun r => in_region (sum_of c a) r && is_device r) (regions p) then open_ended (writes o)
    else loaded c d bytes in
  match o with
  | Const dst n => [(dst, constant n)]
  | Copy dst src => [(dst, get c src)]
  | CopyPair lower upper from_lower from_upper test =>
      if is_met c test then [(lower, get c from_lower); (upper, get c from_upper)] else []
  | Select dst test yes no => [(dst, get c (if is_met c test then yes else no))]
  | Calc dst f lhs rhs => [(dst, calculated f (get c lhs) (get_operand c rhs))]
  | Load d a => load d a
  | LoadLinked dst a | Atomic dst _ a _ => load (Word dst) a
  | Control access =>
      match role_of p (chosen_control c access) with
      | Scratch | TrapReturn =>
        (control_dst access, controls c (chosen_control c access)) :: open_ended (control_flags access)
      | _ => open_ended (writes o)
      end
  | _ => open_ended (writes o)
  end.

(** The bytes that it stores. *)
Definition stores (x : choices) (c : processor) (o : op) (bytes : list byte) : list byte :=
  let count := Z.of_nat (length (addresses c o)) in
  match o with
  | Store (Double lower upper) _ => lanes (get c lower) 0 4 ++ lanes (get c upper) 0 4
  | Store (LeftPart r) _ => lanes (get c r) (4 - count) count
  | Store (Byte r _ | Half r _ | Word r | Boxed r _ | RightPart r) _ => lanes (get c r) 0 count
  | StoreConditional r _ _ => if succeeds x then lanes (get c r) 0 4 else []
  | Atomic _ r _ Swap => lanes (get c r) 0 4
  | Atomic _ r _ how =>
      let old := assemble false bytes in
      lanes (joined (ByAtomic how) (combined how (number old) (number (get c r))) old (get c r)) 0 4
  | _ => []
  end.

(** A control register holds a copy of what is written to it. *)
Definition controls_after (x : choices) (c : processor) (o : op) (n : Z) : value :=
  match o with
  | Control access =>
      match control_change access, n =? chosen_control c access with
      | Replace, true => get_operand c (control_src access)
      | Modify, true => given x ZERO
      | _, _ => controls c n
      end
  | _ => controls c n
  end.

Definition finish (x : choices) (c : processor) (o : op) (bytes : list byte) : processor :=
  {| registers := registers (fold_left set (results x c o bytes) c); controls := controls_after x c o |}.

Definition destination (c : processor) (t : target) : word :=
  match t with
  | Direct a => a
  | Indirect r distance =>
      let a := wrap (number (get c r) + distance) in if jumps_clear_bit_0 p then wrap (a - a mod 2) else a
  end.

(** A jump reads its condition and target and writes its link; then its slot runs; then control moves. *)
Definition decide_jump (x : choices) (c : processor) (next : word) test t link (d : delay) : op * position :=
  let after := match d with NoDelay => next | _ => wrap (next + 4) end in
  let seen := match link, d with
    | Some r, (DelayAlways | DelayIfTaken) => if restarted x then set c (r, constant after) else c
    | _, _ => c
    end in
  (match link with Some r => Const r after | None => Nop end,
   match d, is_met seen test with
   | NoDelay, true => At (destination seen t)
   | _, true => InSlot next (destination seen t)
   | DelayAlways, false => InSlot next after
   | _, false => At after
   end).

(** What the next step does to registers and memory, and where control is then. An instruction that faults, or a
    conditional [Trap] that fires, is a trap that comes before it: see Runs.v. *)
Definition decide (x : choices) (c : processor) (here : position) : op * position :=
  match here with
  | At pc =>
      match fetch p pc with
      | None => (Nop, Lost)
      | Some i =>
          let next := wrap (pc + size_of i) in
          match operation i with
          | Jump test t link => decide_jump x c next test t link (delay_of i)
          | ExceptionReturn [] => (Nop, Lost)
          | ExceptionReturn (n :: more) => (Nop, Returned (number (controls c (if second x then last more n else n))))
          | o => (o, if moves_control o then InKernel next else At next)
          end
      end
  | InSlot pc goal =>
      match fetch p pc with
      | Some i => if moves_control (operation i) then (Nop, Lost) else (operation i, At goal)
      | None => (Nop, Lost)
      end
  | _ => (Nop, here)
  end.

Context {M : Type} (kind : memory_kind M).

Definition perform (x : choices) (c : processor) (m : M) (o : op) : processor * M :=
  let read := if loads o then addresses c o else [] in
  let bytes := map (fun a => look kind m a (alias_of c o a)) read in
  let touched := fold_left (fun m a => touch kind m a (alias_of c o a)) read m in
  let written := List.combine (addresses c o) (stores x c o bytes) in
  (finish x c o bytes, fold_left (fun m w => put kind m (fst w) (alias_of c o (fst w)) (snd w)) written touched).

Definition execute (x : choices) (m : machine M) : machine M :=
  let decision := decide x (cpu m) (place m) in
  let done := perform x (cpu m) (memory m) (fst decision) in
  {| cpu := fst done; place := snd decision; memory := snd done |}.

End Program.
