(** The main theorems about the seal. docs/proof.md says each in plain words. *)

From Aliasproof Require Export Sealed.

(** What an accepted program asks of the kernel and of outside code: see [terms_of]. *)
Definition contract_of (p : program) (k : claims) : contract :=
  terms_of p match new_recipe k with Ok r => r | Err _ => {| claims_of := k; step_results := [] |} end.

Definition is_run_of (p : program) (k : claims) (c : processor) (bytes : plain) (events : list event) : Prop :=
  keeps_contract p (contract_of p k) (first_ways p) (start p c (unowned bytes)) events.

(** From any registers and memory, for any number of steps, with traps at any point. Nor does control ever reach
    something that the model does not describe. *)
Theorem sealed_programs_make_no_stale_load : forall p k c bytes events,
  validate p k = Sealed -> is_run_of p k c bytes events ->
  let model := run p with_owners events (start p c (unowned bytes)) in
  stale (memory model) = false /\ place model <> Lost.
Proof.
  unfold is_run_of, contract_of. intros p k c bytes events (r & table_entry & -> & ?)%validate_sound.
  now apply runs_are_sealed with table_entry, invariant_at_start.
Qed.

(** Of any program, sealed or not, and of any hardware on which an alias shares a cell at least with itself. *)
Theorem without_a_stale_load_aliases_go_unseen : forall p same c bytes noise events,
  (forall o, same o o = true) ->
  let model := run p with_owners events (start p c (unowned bytes)) in
  let real := run p (aliasing same) events (start p c (loaded_with bytes noise)) in
  let wanted := run p ordinary events (start p c bytes) in
  stale (memory model) = false -> read_dead (memory model) = false ->
    cpu real = cpu wanted /\ place real = place wanted.
Proof. intros p same c bytes noise events reflexive. now apply aliases_go_unseen. Qed.

(** The two together. [Release] is the model's book-keeping, which neither of these memories has. *)
Theorem sealed_programs_run_as_on_ordinary_memory : forall p k same c bytes noise events,
  validate p k = Sealed -> is_run_of p k c bytes events -> (forall o, same o o = true) ->
    (forall a, ~ In (Release a) events) ->
  let real := run p (aliasing same) events (start p c (loaded_with bytes noise)) in
  let wanted := run p ordinary events (start p c bytes) in
  cpu real = cpu wanted /\ place real = place wanted.
Proof.
  intros. apply without_a_stale_load_aliases_go_unseen; auto using nothing_dies.
  now apply sealed_programs_make_no_stale_load with k.
Qed.

(** The contract can be kept: a program that is left to itself keeps it, and so does a trap into any way in. *)
Theorem the_contract_binds_only_outside_code : forall p k c bytes events,
  (forall e, In e events ->
     match e with Execute _ | Leave | Resume _ | Release _ => True | Enter a _ => first_ways p a | _ => False end) ->
  is_run_of p k c bytes events.
Proof.
  intros p k c bytes events. unfold is_run_of. generalize (start p c (unowned bytes)).
  assert (open : forall a, first_ways p a -> first_ways p a) by trivial. revert open. generalize (first_ways p) at 2 4.
  induction events as [| e later IH]; intros ways open m own; [easy |]. specialize (own e (or_introl eq_refl)) as first.
  split.
  - destruct e; cbn; easy || auto.
  - apply IH; [destruct e; cbn; auto | intros; apply own; now right].
Qed.
