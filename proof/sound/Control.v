(** Control stays in checked code. *Safe* describes every position that a run can be in: at a checked instruction, in a
    delay slot or the link table on the way to one, or outside. A safe position's next step does no harm, and leads
    to a safe position. *)

From Aliasproof Require Export Steps Tables Walks.

Lemma instruction_at_sound p a i : instruction_at p a = Ok i -> fetch p a = Some i /\ size_of i = 4 /\ a mod 2 = 0.
Proof.
  unfold instruction_at. intro H. passed H. injection H as <-. repeat split; [trivial | now apply Z.eqb_eq |].
  unfold fetch in got. now destruct (Z.eqb_spec (a mod 2) 0).
Qed.

Lemma jump_at_sound p a j : jump_at p a = Ok j ->
  exists i, instruction_at p a = Ok i /\ operation i = Jump (test j) (goal j) (link j) /\ delay_of i = jump_delay j /\
    if has_slot (jump_delay j)
    then links_its_target (goal j) (link j) = false /\ exists next,
      fetch p (wrap (a + 4)) = Some next /\ operation next = slot j
    else slot j = Nop.
Proof.
  unfold jump_at. intro H. passed H. exists a0. destruct (operation a0); try easy.
  destruct (has_slot (delay_of a0)) eqn:slotted; passed H; injection H as <-; cbn; rewrite slotted; repeat split.
  - now apply negb_true_iff.
  - apply instruction_at_sound in got0 as []. eauto.
Qed.

Lemma screened_more (all : list word) : forall count n other,
  nth_error all count = Some n -> ~ In other (firstn count all) -> other <> n -> ~ In other (firstn (S count) all).
Proof.
  induction all as [| first rest IH]; intros [| count] n other; try easy.
  - intros [= ->] _ ? [| []]. congruence.
  - intros found absent ? [| later]; [apply absent; now left |]. apply (IH count n other); trivial. intro. apply absent.
    now right.
Qed.

Section Control.
Variables (p : program) (r : recipe) (table_entry : option jump).
Hypothesis checked : well_formed r.
Hypothesis private_checked : check_private p r = Ok tt.
Hypothesis has_method : canon_of r = None -> clears p <> None.
Hypothesis walked : walk_all p r table_entry (code r) = Sealed.
Hypothesis table_checked : forall k j, canon_of r = Some k -> table_entry = Some j -> check_table p r k = Ok j.

Local Notation is_checked := (is_checked p r table_entry).
Local Notation describes := (describes p r).

Definition steps_into (next : processor -> position -> plain -> Prop) (c : processor) (here : position) (m : plain) :
  Prop :=
  forall x (o := fst (decide p x c here)),
    is_harmless p r c m o /\ next (cpu_after p x c m o) (snd (decide p x c here)) (memory_after p x c m o).

Inductive safe : processor -> position -> plain -> Prop :=
| at_checked a c m : is_checked a c m -> safe c (At a) m
| in_table a c m : steps_into safe c (At a) m -> safe c (At a) m
| in_slot a goal c m : steps_into safe c (InSlot a goal) m -> safe c (InSlot a goal) m
| in_kernel a c m count : cells_hold p r count m ->
    (forall c m, cells_hold p r count m -> is_checked a c m) -> safe c (InKernel a) m
| returned a c m : (is_own (terms_of p r) a -> forall c, is_checked a c m) -> safe c (Returned a) m
| outside c m : safe c Outside m.

Lemma welcome_is_checked a c m : is_welcome p r a c m -> is_checked a c m.
Proof. intros (t & ? & ?). exists (state_of r t). auto using landing_passes. Qed.

Lemma checked_is_even a c m : is_checked a c m -> a mod 2 = 0.
Proof.
  intros (s & (? & ? & ? & ? & ? & ? & ? & _ & H & _) & _). unfold check_instruction in H.
  destruct instruction_at eqn:found; [now apply instruction_at_sound in found | easy].
Qed.

(** Hardware that drops a target's lowest bit changes no even target. *)
Lemma target_sound s c t : registers_hold p r s c ->
  exists v, holds p r (target_value r s t) v /\ (number v mod 2 = 0 -> destination p c t = number v)
    /\ forall through distance, t = Indirect through distance -> number v = wrap (number (get c through) + distance).
Proof.
  intro known. destruct t as [a | through distance]; [exists (constant a); split; [apply holds_constant | easy] |].
  assert (exists v, holds p r (target_value r s (Indirect through distance)) v
    /\ number v = wrap (number (get c through) + distance))
    as (v & ? & sum).
  { cbn [target_value]. destruct (Z.eqb_spec distance 0) as [-> |].
    - exists (get c through). now rewrite Z.add_0_r, wrap_word.
    - exists (calculated Add (get c through) (constant distance)). split; trivial.
      apply (calculate_numbers_sound Add); [now apply (numbers_in_sound p) | apply exactly_contains]. }
  exists v. split; trivial. split; [| congruence]. cbn [destination]. rewrite <- sum. intros ->. rewrite Z.sub_0_r, wrap_word.
  now destruct jumps_clear_bit_0.
Qed.

Lemma when_unequal_sound s c m condition register claim : describes s c m ->
  when_unequal p r s condition = Some (register, claim) ->
    is_met c condition = false -> holds p r claim (get c register).
Proof.
  intros (known & _ & _ & last) H unmet. unfold when_unequal in H. cbv zeta in H.
  match type of H with match ?compared with _ => _ end = _ =>
    destruct compared as [[tested n] |] eqn:found; [| easy] end.
  assert (differs : number (get c tested) <> n).
  { clear H. destruct condition as [| [] flag other |]; try easy; cbn [is_met compares] in unmet.
    - destruct exact eqn:is_exact; [| easy]. injection found as -> ->.
      rewrite (exact_number p r checked _ _ _ (operand_holds p r s c other known) is_exact) in unmet. clear - unmet.
      lia.
    - destruct other as [zero |], (recent_of s); try easy. destruct (_ && _) eqn:both; [| easy].
      injection found as -> ->.
      apply andb_prop in both as [->%Z.eqb_eq ->%Z.eqb_eq]. cbn [recent_holds] in last. intro same.
      rewrite last, same in unmet. unfold apply, compares in unmet. now rewrite (Z.eqb_refl n) in unmet. }
  destruct is_window_unless eqn:window; [injection H as <- <-; eauto using is_window_unless_sound |].
  destruct is_some eqn:next; [injection H as <- <- | easy]. apply is_some_sound in next.
  apply (screened_more _ _ _ _ next); trivial. specialize (known tested). now destruct (State.known s tested).
Qed.

Definition link_op (j : jump) (next : word) : op := match link j with Some register => Const register next | None =>
  Nop end.

Lemma link_step s c m j claim next : describes s c m -> holds p r claim (constant next) ->
  step_is_right p r c m (link_op j next) (linked s j claim).
Proof.
  intros before ?. unfold link_op, linked. destruct (link j) as [register |].
  - now apply (single_step p r s c m (Const register next) register claim (constant next)).
  - now apply (inner_step p r s c m Nop ANY).
Qed.

Definition slot_leads (s : state) (o : op) (stepped : state) : Prop :=
  (forall c m, describes s c m -> moves_control o = false /\ step_is_right p r c m o stepped)
  /\ (o = Nop -> stepped = with_recent s Nothing).

Lemma step_leads s o stepped : step p r s o = Ok stepped -> slot_leads s o stepped.
Proof.
  intro H. split; [intros c m ?; now apply (step_sound p r checked private_checked has_method s) |].
  intros ->. now injection H.
Qed.

(** A jump and its delay slot, in the program or in the link table. *)
Lemma jump_steps (a : word) j s c m claim stepped (next := wrap (a + jump_size j)) :
  jump_at p a = Ok j -> describes s c m -> holds p r claim (constant next) ->
  slot_leads (linked s j claim) (slot j) stepped ->
  (forall c' m', describes (with_recent stepped Nothing) c' m' -> safe c' (At (destination p c (goal j))) m') ->
  (forall c' m', test j <> Always ->
     describes match jump_delay j with DelayIfTaken => linked s j claim | _ => with_recent stepped Nothing end c' m' ->
     (link j = None -> is_met c (test j) = false /\ forall register, ~ In register (writes (slot j)) ->
       get c' register = get c register) ->
     safe c' (At next) m') ->
  steps_into safe c (At a) m.
Proof.
  intros (i & (fetched & four & _)%instruction_at_sound & is_jump & delay & shape)%jump_at_sound before is_link
    [slot_passes no_slot] taken untaken x.
  cbn [decide]. rewrite fetched, is_jump, four, delay. unfold decide_jump.
  replace (match jump_delay j with NoDelay => wrap (a + 4) | _ => _ end) with next
    by (unfold next, jump_size; clear; destruct (jump_delay j); cbn [has_slot]; lia).
  fold (link_op j next). set (seen := match link j with Some _ => _ | None => c end). cbn [fst snd].
  destruct (link_step s c m j claim next before is_link) as [? after_link]. split; trivial. specialize (after_link x).
  set (c1 := cpu_after p x c m _) in *. set (m1 := memory_after p x c m _) in *.
  destruct (slot_passes _ _ after_link) as (stays & harmless & after_slot).
  assert (unlinked : link j = None -> seen = c /\ forall register, get c1 register = get c register).
  { intro none. unfold seen, c1, link_op. now rewrite none. }
  assert (same_goal : destination p seen (goal j) = destination p c (goal j)).
  { unfold seen. destruct (link j) as [register |], (jump_delay j), (restarted x), (goal j) as [| through]; trivial;
      destruct shape as [other _]; cbn [destination links_its_target] in *; now rewrite get_set, other. }
  assert (slot_runs : has_slot (jump_delay j) = true -> forall there,
    (forall y, safe (cpu_after p y c1 m1 (slot j)) (At there) (memory_after p y c1 m1 (slot j))) ->
      safe c1 (InSlot (wrap (a + 4)) there) m1).
  { intros slotted there arrives. rewrite slotted in shape. destruct shape as (_ & ? & in_slot & is_slot).
    apply Control.in_slot. intro y. cbn [decide]. rewrite in_slot, is_slot, stays. now split. }
  rewrite same_goal. clearbody seen c1 m1. destruct (is_met seen (test j)) eqn:met.
  - destruct (jump_delay j); try (apply slot_runs; auto using describes_forget).
    apply taken. rewrite (no_slot shape). now do 2 apply describes_forget.
  - assert (conditional : test j <> Always) by (intro always; now rewrite always in met).
    destruct (jump_delay j); [| apply slot_runs; trivial; intro y |]; apply untaken; auto using describes_forget;
      try (intros [-> kept]%unlinked; split; trivial).
    + rewrite (no_slot shape). now do 2 apply describes_forget.
    + intros. unfold cpu_after. now rewrite get_finish.
Qed.

(** The entry at [a] is the table's jump, with a slot that leads to the state which [through_table] takes. *)
Lemma entry_leads k j a before after : entry_at p a (numbers_in r (digit k)) = Ok j ->
  match adding (slot j) with
  | Some (dst, lhs, _) =>
      Ok (learn (with_recent before Nothing) dst (calculate r Add (known before lhs) (Constant (numbers_in r (digit k)))))
  | None => step p r before (slot j)
  end = Ok after ->
  exists o, jump_at p a = Ok (with_slot j o) /\ slot_leads before o after.
Proof.
  unfold entry_at. intros H stepped. passed H. exists (slot a0).
  destruct (adding (slot a0)) as [[[dst lhs] added] |] eqn:adds; passed H; injection H as <-.
  - split; [now destruct a0 |]. injection stepped as <-. rewrite (adding_sound _ _ _ _ adds). split; [| easy].
    intros c m holding. split; trivial.
    apply (single_step p r before c m _ dst _ (calculated Add (get c lhs) (constant added))); try easy.
    apply calculate_sound; trivial; [apply holding |]. apply made_constant. eauto using within_sound, exactly_contains.
  - rewrite adds in stepped. split; [now destruct a0 | now apply step_leads].
Qed.

Lemma through_table_sound k s entries next after a c m : canon_of r = Some k ->
  through_table p r table_entry s entries next = Ok after -> contains entries a -> contains (table k) a ->
  (forall c m, describes after c m -> is_checked next c m) -> describes s c m -> a mod 2 = 0 /\ safe c (At a) m.
Proof.
  intros has_canon H chosen in_table goes_on before. unfold through_table in H. rewrite has_canon in H.
  cbn [ok_or] in H. passed H. injection H as <-. rename a0 into j.
  destruct (entries_are_alike _ _ _ _ (table_checked _ _ has_canon got) _ in_table) as [is_entry always].
  destruct (entry_leads _ _ _ _ _ is_entry got0) as (o & is_jump & leads). split.
  { now apply jump_at_sound in is_jump as (? & ?%instruction_at_sound & _). }
  apply Control.in_table. refine (jump_steps _ _ _ _ _ _ _ is_jump before _ leads _ _); [| | easy].
  - apply made_constant. apply contains_elim in chosen as (x & ? & ->). apply contains_intro with x; trivial.
    change (jump_size (with_slot j o)) with (jump_size j). cbn [base]. clear. lia.
  - intros c' m' arrived%goes_on. destruct (target_sound s c (goal j)) as (v & known & goes & _); [apply before |].
    rewrite (exact_number p r checked _ _ _ known (is_some_sound _ _ held)) in goes. cbn [goal with_slot].
    rewrite goes; eauto using at_checked, checked_is_even.
Qed.

(** A jump that is taken for one into the table goes there, or else it is safe already. *)
Lemma entries_for_sound a j s c m entries inside : jump_at p a = Ok j -> describes s c m ->
  entries_for p r table_entry s j (wrap (a + jump_size j)) = Ok (Some (entries, inside)) ->
  steps_into safe c (At a) m \/ exists k there, canon_of r = Some k /\ test j = Always /\ describes inside c m /\
    contains entries there /\ contains (table k) there /\ (there mod 2 = 0 -> destination p c (goal j) = there).
Proof.
  intros is_jump before H. unfold entries_for in H. cbv zeta in H.
  destruct (target_sound s c (goal j)) as (v & known%numbers_in_sound & goes & sum); [apply before | | trivial].
  pose proof (table_checked) as checks. revert H checks. generalize table_entry at 1 2. intros found H checks.
  destruct (canon_of r) as [k |] eqn:has_canon in H, checks; [| easy]. destruct found as [entry |]; [| easy].
  destruct (is_always (test j)) eqn:always; [| easy]. assert (test j = Always) by now destruct (test j).
  destruct within eqn:sure; [injection H as <- <-; right; exists k, (number v); eauto 8 using within_sound |].
  destruct is_within_margin eqn:near; [| easy]. passed H. injection H as <- <-.
  destruct (margin_catches _ _ _ _ (checks _ _ eq_refl eq_refl) _ _ near known) as [in_table | caught].
  - right. exists k, (number v). do 3 (split; trivial); [| auto]. unfold in_table_at.
    destruct (goal j) as [| through distance]; trivial. destruct (distance =? _); trivial. apply describes_learn; trivial.
    specialize (sum _ _ eq_refl). apply contains_elim in in_table as (x & ? & is_at). apply contains_intro with x; trivial.
    cbn [base]. clear - sum is_at. lia.
  - left. apply (jump_steps _ _ _ _ _ _ _ is_jump before (holds_constant p r _) (step_leads _ _ _ got)); [| easy].
    intros c' m' arrived%(lands_sound p r checked _ _ v _ _ held (fun _ => caught))%welcome_is_checked.
    rewrite goes; eauto using at_checked, checked_is_even.
Qed.

Lemma check_jump_sound a j s c m after : jump_at p a = Ok j -> check_jump p r table_entry s j a = Ok after ->
  (forall next c m, after = Some next -> describes next c m -> is_checked (wrap (a + jump_size j)) c m) ->
  describes s c m -> steps_into safe c (At a) m.
Proof.
  intros is_jump H goes_on before. unfold check_jump in H. cbv zeta in H.
  destruct entries_for as [found |] eqn:into_table; [| easy].
  destruct step as [stepped |] eqn:slot_passes; [apply step_leads in slot_passes | easy].
  destruct found as [[entries inside] |]; passed H; injection H as <-.
  { apply (entries_for_sound _ _ _ c m) in into_table as [| (k & there & has_canon & ? & refined & ? & ? & goes)]; trivial.
    apply (jump_steps _ _ _ _ _ _ _ is_jump refined (holds_constant p r _) slot_passes); [| easy]. intros c' m' arrived.
    destruct (through_table_sound k _ _ _ _ there c' m' has_canon got) as [->%goes ?]; eauto. }
  destruct (target_sound s c (goal j)) as (v & known & goes & _); [apply before |].
  apply (jump_steps _ _ _ _ _ _ _ is_jump before (holds_constant p r _) slot_passes); intros c' m'.
  - intros arrived%(lands_sound p r checked _ _ v _ _ held known)%welcome_is_checked.
    rewrite goes; eauto using at_checked, checked_is_even.
  - intros conditional untaken unlinked. replace (is_always (test j)) with false in goes_on by now destruct (test j).
    apply at_checked, (goes_on _ _ _ eq_refl). destruct when_unequal as [[register claim] |] eqn:refined; trivial.
    destruct (link j) in unlinked |- *; trivial. destruct existsb eqn:overwritten; trivial.
    apply describes_learn; trivial. destruct (unlinked eq_refl) as [? ->]; [eauto using when_unequal_sound |].
    intro written. rewrite (proj2 (existsb_exists _ _)) in overwritten; [easy |]. eauto using Z.eqb_refl.
Qed.

Lemma comes_back s a c c' m : describes s c m ->
  (forall next c m, Some (leave_and_come_back s) = Some next -> describes next c m -> is_checked a c m) ->
    safe c' (InKernel a) m.
Proof.
  intros (_ & _ & ? & _) goes_on. apply in_kernel with (ready s); trivial. intros.
  now apply (goes_on _ _ _ eq_refl), describes_unknown.
Qed.

Lemma last_is_listed {A} (more : list A) : forall first, In (last more first) (first :: more).
Proof.
  induction more as [| second [| third rest] IH]; intro first; [now left | right; now left |].
  destruct (IH first); [now left | now do 2 right].
Qed.

Theorem checked_steps a c m : is_checked a c m -> steps_into safe c (At a) m.
Proof.
  intros (s & (slot_is_free & after & slotted & H & goes_on)%passes_on & before); trivial.
  unfold check_instruction in H. destruct instruction_at as [i |] eqn:found; [| easy].
  apply instruction_at_sound in found as (fetched & four & _).
  assert (plainly : forall o, (let? next := step p r s o in Ok (Some next, false)) = Ok (after, slotted) -> forall x,
    is_harmless p r c m o /\ safe (cpu_after p x c m o) (At (wrap (a + 4))) (memory_after p x c m o)).
  { intros o check x. passed check. injection check as <- <-.
    apply (step_sound p r checked private_checked has_method _ c m) in got as (_ & ? & ?); eauto using at_checked. }
  destruct (operation i) as [| | | | | | | | | | | | | | [] | through | |] eqn:is_op.
  12: { passed H. injection H as <- <-. now apply (check_jump_sound _ _ _ _ _ _ got got0). }
  all: intro x; cbn [decide]; rewrite fetched, is_op, ?four; cbn [fst snd moves_control]; try (apply plainly; exact H).
  all: clear plainly; passed H; injection H as <- <-.
  - apply (system_call_sound p r checked _ c m) in got as [-> ?]; trivial. split; trivial. now apply (comes_back s _ c).
  - split; [easy | now apply (comes_back s _ c)].
  - split; [easy | now apply (comes_back s _ c)].
  - destruct a0, through as [| first more]; [unfold return_from_trap in got; now passed got |]. split; [easy |].
    apply returned. intros own other.
    apply welcome_is_checked, (return_from_trap_sound p r checked _ _ _ _ _ before got); trivial.
    destruct (second x); [apply last_is_listed | now left].
Qed.

Theorem safe_steps c here m : safe c here m -> steps_into safe c here m.
Proof. destruct 1; auto using checked_steps; (split; [easy |]); econstructor; eassumption. Qed.

End Control.
