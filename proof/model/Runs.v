(** Runs: the program's steps, among all that the hardware, a kernel and outside code may do to it. *)

From Aliasproof Require Export Machine.

Inductive event :=
| Execute (x : choices)
| Enter (a : word) (c : processor) (* a trap, an interrupt or a signal, with any registers *)
| Leave (* the same, when its handler is not the program's; or a return from a trap into such code *)
| Arrive (* a return from a trap reaches the program's code *)
| Resume (c : processor) (* a system call returns, with any registers *)
| Give (a : word) (b : byte) (* the kernel or outside code writes a byte, which then has no owner *)
| Claim (a : word) (o : alias) (b : byte) (* or stores it through an alias *)
| Release (a : word). (* a byte loses its owner, as when the stack pointer rises past it *)

Definition happen (p : program) {M} (kind : memory_kind M) (m : machine M) (e : event) : machine M :=
  let moved c there := {| cpu := c; place := there; memory := memory m |} in
  let changed bytes := {| cpu := cpu m; place := place m; memory := bytes |} in
  match e with
  | Execute x => execute p kind x m
  | Enter a c => moved c (At a)
  | Leave => moved (cpu m) Outside
  | Arrive => match place m with Returned a => moved (cpu m) (At a) | _ => m end
  | Resume c => match place m with InKernel a => moved c (At a) | _ => m end
  | Give a b => changed (give kind (memory m) a b)
  | Claim a o b => changed (put kind (memory m) a o b)
  | Release a => changed (release kind (memory m) a)
  end.

Definition run (p : program) {M} (kind : memory_kind M) (events : list event) (m : machine M) : machine M :=
  fold_left (happen p kind) events m.

Definition start (p : program) {M} (c : processor) (bytes : M) : machine M :=
  {| cpu := c; place := At (entry p); memory := bytes |}.

(** What is asked of code that is not the program's. *)
Record contract := {
  under_linux : bool; (* if not, a system call installs no handler *)
  is_own : word -> Prop; (* a return from a trap to any other address enters outside code *)
  is_kept : word -> Prop; (* the bytes that a system call does not write, if it returns *)
  may_own : word -> alias -> Prop }. (* the owners that the kernel and outside code may leave *)

Section Contract.
Variables (p : program) (terms : contract).

Definition word_at (m : plain) (a : word) : value := assemble false (map m (span p a 4)).

(** The *ways in* are the addresses at which a trap or a signal may enter. At first they are these. *)
Definition first_ways (a : word) : Prop :=
  a = entry p \/ In a (declared_entries p) \/ (In a (fixed_vectors p) /\ executable p a = true).

(** A write to the vector register opens the vectors at that base. Where the model cannot say what a write does, it
    opens every address. *)
Definition control_opens (c : processor) (access : control) (a : word) : Prop :=
  let written := number (get_operand c (control_src access)) in
  match control_change access, role_of p (chosen_control c access) with
  | Keep, _ => False
  | Replace, TrapVector =>
      contains (vector_bases p) written -> exists offset, In offset (vector_offsets p) /\ a = wrap (written + offset)
  | _, (TrapVector | Redirecting) => True
  | _, _ => False
  end.

(** [rt_sigaction] opens the handler in its record. Any other call that chooses where control goes, such as
    [rt_sigreturn], opens every address. *)
Definition call_opens (c : processor) (m : plain) (a : word) : Prop :=
  let (call, record) := (number (get c (call_number p)), number (get c (second_argument p))) in
  under_linux terms = true /\ In call (signal_calls p) /\
  (indirect_call p = Some call -> In (number (get c (first_argument p))) (signal_calls p)) /\
  (hd_error (signal_calls p) = Some call ->
   record <> wrap 0 /\ a = number (word_at m (wrap (record + handler_offset p))) /\ 1 < a).

Definition opens (c : processor) (m : plain) (o : op) (a : word) : Prop :=
  match o with Control access => control_opens c access a | SystemCall => call_opens c m a | _ => False end.

Definition may_write (here : position) (a : word) : Prop :=
  match here with InKernel _ => ~ is_kept terms a | Outside => True | _ => False end.

(** Nothing restricts when a trap comes, or which bytes lose their owners. *)
Definition allowed (ways : word -> Prop) (m : machine owned) (e : event) : Prop :=
  match e with
  | Enter a _ => ways a
  | Arrive => forall a, place m = Returned a -> is_own terms a
  | Give a _ => may_write (place m) a
  | Claim a o _ => may_write (place m) a /\ may_own terms a o
  | Execute _ | Leave | Resume _ | Release _ => True
  end.

Definition ways_after (ways : word -> Prop) (m : machine owned) (e : event) (a : word) : Prop :=
  match e with
  | Execute x => ways a \/ opens (cpu m) (contents (memory m)) (fst (decide p x (cpu m) (place m))) a
  | _ => ways a
  end.

Fixpoint keeps_contract (ways : word -> Prop) (m : machine owned) (events : list event) : Prop :=
  match events with
  | [] => True
  | e :: later => allowed ways m e /\ keeps_contract (ways_after ways m e) (happen p with_owners m e) later
  end.

End Contract.
