(** seal/Step.v and seal/Outside.v are sound: an operation that passes does no harm, and leaves what its state says. *)

From Aliasproof Require Export Accesses Step.

Lemma is_among_complete n all : In n all -> is_among n all = true.
Proof. intro. apply existsb_exists. exists n. auto using Z.eqb_refl. Qed.

Lemma is_some_sound found n : is_some found n = true -> found = Some n.
Proof. destruct found; [now intros ->%Z.eqb_eq%word_eq | easy]. Qed.

Section Steps.
Variables (p : program) (r : recipe).
Hypothesis checked : well_formed r.
Hypothesis private_checked : check_private p r = Ok tt.
Hypothesis has_method : canon_of r = None -> clears p <> None.

(** What is asked of the kernel and of outside code. *)
Definition terms_of : contract := {|
  under_linux := negb (has_no_kernel p);
  is_own a := is_outside r (exactly a) = false;
  is_kept a := exists index cell, is_cell r index cell /\ In a (span p cell 4);
  may_own := is_proper p r |}.

(** [a] is a landing whose type holds. *)
Definition is_welcome (a : word) (c : processor) (m : plain) : Prop :=
  exists t, type_of r (label_at r a) = Some t /\ describes p r (state_of r t) c m.

Definition is_way_in (a : word) : Prop := forall c m, is_welcome a c m.

Lemma lands_sound s goal v c m :
  lands r s goal = true -> holds p r goal v -> describes p r s c m -> is_welcome (number v) c m.
Proof.
  unfold lands. destruct (type_of r (label_of r goal)) as [t |] eqn:typed; [| easy]. intros ? known ?. exists t.
  rewrite (label_of_sound p r checked _ _ known); [eauto using satisfies_sound |]. intro none.
  now rewrite none in typed.
Qed.

Lemma is_entry_sound goal v : is_entry r goal = true -> holds p r goal v -> is_way_in (number v).
Proof. intros entry ? c m. apply (lands_sound _ _ _ _ _ entry); auto using describes_unknown, no_cells. Qed.

Lemma constant_entry a : is_entry r (one_constant a) = true -> is_way_in a.
Proof. intro entry. apply (is_entry_sound _ _ entry (holds_constant p r a)). Qed.

Definition is_harmless (c : processor) (m : plain) (o : op) : Prop :=
  (forall a, In a (addresses p c o) -> is_proper p r a (alias_of p c o a)) /\
  (forall a, opens p terms_of c m o a -> is_way_in a).

Definition step_is_right (c : processor) (m : plain) (o : op) (after : state) : Prop :=
  is_harmless c m o /\ forall x, describes p r after (cpu_after p x c m o) (memory_after p x c m o).

Lemma learn_results s x c m o claim : describes p r s c m -> recent_of s = Nothing ->
  memory_after p x c m o = m -> returns_hold p r s (cpu_after p x c m o) ->
  (forall register, In register (writes o) -> register <> ZERO ->
    holds p r claim (get (cpu_after p x c m o) register)) ->
  describes p r (learn_all s (writes o) claim) (cpu_after p x c m o) (memory_after p x c m o).
Proof.
  intros (known & _ & ? & _) nothing -> ? ?. unfold describes, returns_hold.
  destruct (learn_all_keeps (writes o) claim s) as (-> & -> & ->). rewrite nothing. repeat split; trivial.
  apply learn_all_sound; trivial. intros. unfold cpu_after. rewrite get_finish by trivial. apply known.
Qed.

Definition is_inner (o : op) : Prop := access_of o = None /\ match o with Control _ | SystemCall => False | _ =>
  True end.

(** An operation on the registers alone. *)
Lemma inner_step s c m o claim : describes p r s c m -> is_inner o ->
  (forall x register, In register (writes o) -> register <> ZERO ->
    holds p r claim (get (cpu_after p x c m o) register)) ->
  step_is_right c m o (learn_all (with_recent s Nothing) (writes o) claim).
Proof.
  intros H%describes_forget [no_access plain] ?. split; [now destruct o |]. intro x.
  apply learn_results; auto; [now destruct o |]. destruct o; try easy; apply H.
Qed.

Lemma get_result x c m o dst v :
  results p x c o (bytes_read p c m o) = [(dst, v)] -> dst <> ZERO -> get (cpu_after p x c m o) dst = v.
Proof.
  intros is_v ?%Z.eqb_neq. unfold cpu_after, finish. rewrite is_v. unfold get. cbn. now rewrite H, Z.eqb_refl.
Qed.

Lemma single_step s c m o dst claim v : describes p r s c m -> is_inner o -> writes o = [dst] ->
  (forall x bytes, results p x c o bytes = [(dst, v)]) -> holds p r claim v ->
  step_is_right c m o (learn (with_recent s Nothing) dst claim).
Proof.
  intros ? ? only is_v ?. change (learn ?s dst claim) with (learn_all s [dst] claim). rewrite <- only.
  apply inner_step; trivial. rewrite only. intros x ? [<- | []] ?. now rewrite (get_result _ _ _ _ _ v).
Qed.

Lemma comparison_step s c m lhs rhs last : describes p r s c m ->
  last = Nothing \/ (lhs <? 32 = true /\ last = Compared lhs (number (get_operand c rhs))) ->
  step_is_right c m (Calc FLAG (SetIf Equal) lhs rhs) (with_recent s last).
Proof.
  intros (known & ? & ? & _) cases. split; [easy |]. intro x. set (o := Calc _ _ _ _).
  assert (kept : forall register, register <? 32 = true -> get (cpu_after p x c m o) register = get c register).
  { intros ? small. apply get_finish. now intros [<- | []]. }
  repeat split; trivial.
  - intro register. destruct (register <? 32) eqn:small; [rewrite kept by trivial; apply known |].
    unfold State.known. rewrite small. destruct (Z.eqb_spec register ZERO) as [-> |]; [easy | apply holds_any].
  - destruct cases as [-> | [? ->]]; [easy |]. cbn [recent_of with_recent recent_holds]. now rewrite (kept lhs).
Qed.

Lemma access_is_harmless s c m o d a where_to : describes p r s c m -> access_of o = Some (d, a) ->
  access p r s d a = Ok where_to -> is_harmless c m o.
Proof.
  intros [known _] is_access
    (offset & immediate & proper & _)%(access_sound p r checked private_checked has_method s c); trivial.
  split; [| now destruct o]. unfold addresses, alias_of, sum_of. now rewrite is_access, immediate.
Qed.

Lemma same_cell index a other : is_cell r index a -> is_cell r index other -> a = other.
Proof. intros (k & ? & _ & ? & _) (k' & ? & _ & ? & _). apply word_eq. congruence. Qed.

Lemma load_cell s x c m dst a index : describes p r s c m -> access p r s (Word dst) a = Ok (Cell index) ->
  (index < ready s)%nat -> dst <> ZERO ->
    holds p r (nth index (cells r) ANY) (get (cpu_after p x c m (Load (Word dst) a)) dst).
Proof.
  intros (known & _ & written & _) H is_ready ?.
  apply (access_sound p r checked private_checked has_method s c) in
    H as (offset & immediate & _ & _ & is_one); trivial.
  assert (is_sum : is_cell r index (sum_of c a)) by (unfold sum_of; rewrite immediate; now apply is_one).
  destruct (written _ is_ready) as (? & v & <-%(same_cell _ _ _ is_sum) & bytes & ?).
  rewrite (get_result _ _ _ _ _ v); trivial. cbn [results]. destruct existsb eqn:device.
  - exfalso. apply (cell_is_undeclared p r private_checked _ _ (sum_of c a) is_sum); [clear; lia |]. rewrite wrap_word.
    apply existsb_exists in device as (g & ? & []%andb_prop). apply existsb_exists. eauto.
  - change (bytes_read _ _ _ _) with (map m (span p (sum_of c a) 4)). rewrite bytes. unfold loaded.
    now rewrite assemble_lanes.
Qed.

Lemma load_stores_nothing x c m d a : memory_after p x c m (Load d a) = m.
Proof. unfold memory_after, overwrite. cbn [stores]. now rewrite combine_nil. Qed.

Definition stored_claim (s : state) (d : data) : Value := match d with Word src => known s src | _ => ANY end.

Lemma store_word s x c m d a : registers_hold p r s c -> is_part d = false -> width d = 4 ->
  exists v,
    map (memory_after p x c m (Store d a)) (span p (sum_of c a) 4) = lanes v 0 4 /\ holds p r (stored_claim s d) v.
Proof.
  intros known ? ?. destruct d as [| | src | src | | |]; try easy; exists (get c src);
    (split; [| apply known || apply holds_any]); unfold memory_after, stores, addresses; cbn [access_of bytes_of width];
    rewrite span_length; apply overwrite_same; auto using span_distinct; now rewrite span_length.
Qed.

Lemma store_cells s x c m d a where_to count : describes p r s c m -> access p r s d a = Ok where_to ->
  (forall index, where_to = Cell index -> implies r (stored_claim s d) (nth index (cells r) ANY) = true) ->
  (forall index, (index < count)%nat -> (index < ready s)%nat \/ where_to = Cell index) ->
  cells_hold p r count (memory_after p x c m (Store d a)).
Proof.
  intros (known & _ & written & _) H fits counted index small.
  apply (access_sound p r checked private_checked has_method s c) in
    H as (offset & immediate & _ & only & is_one); trivial.
  replace (wrap (_ + offset)) with (sum_of c a) in * by (unfold sum_of; now rewrite immediate).
  assert ({where_to = Cell index} + {where_to <> Cell index}) as [hit | missed] by repeat decide equality.
  - destruct (is_one _ hit) as (? & whole & four), (store_word s x c m d a known whole four) as (v & ? & ?).
    eauto 7 using implies_sound.
  - destruct (counted _ small) as [(cell & v & ? & bytes & ?)%written |]; [| easy]. exists cell, v.
    repeat split; trivial.
    rewrite <- bytes. apply map_ext_in. intros. apply overwrite_other. eauto.
Qed.

Lemma store_step s c m d a after : describes p r s c m -> recent_of s = Nothing ->
  store p r s d a = Ok after -> step_is_right c m (Store d a) after.
Proof.
  intros before nothing H. unfold store in H. fold (stored_claim s d) in H. passed H. injection H as <-.
  split; [now apply (access_is_harmless s _ _ (Store d a) d a _ before eq_refl got) |]. intro x.
  pose proof before as (known & ? & _). rename a0 into where_to, a1 into counted.
  assert (stored : describes p r counted (cpu_after p x c m (Store d a)) (memory_after p x c m (Store d a))).
  { destruct where_to as [index |]; passed got0; injection got0 as <-;
    [destruct (Nat.eqb_spec index (ready s)) as [-> |] |];
      (repeat split; trivial; [| cbn [recent_of with_ready]; now rewrite nothing]);
      apply (store_cells _ _ _ _ _ _ _ _ before got); auto; try congruence.
    intros index [| ->]%le_S_n%Nat.lt_eq_cases; auto. }
  specialize (known (base_register a)) as of_base.
  destruct (State.known s (base_register a)) as [| from | | | | |]; trivial.
  destruct (offset_operand a) as [| offset] eqn:immediate; trivial.
  destruct (exact from) as [n |] eqn:is_exact; trivial.
  destruct stored as (? & ? & ? & _). repeat split; trivial. cbn [recent_of with_recent recent_holds].
  destruct d as [| | src | | | |]; try apply holds_any.
  destruct (store_word s x c m (Word src) a known eq_refl eq_refl) as (v & bytes & ?). unfold word_at, sum_of in *.
  rewrite immediate, (holds_exact_constant _ _ _ _ _ is_exact of_base) in bytes.
  cbn [number constant get_operand] in bytes.
  now rewrite bytes, assemble_lanes.
Qed.

Lemma check_vectors_sound claim v : check_vectors p r claim = Ok tt -> holds p r claim v ->
  contains (vector_bases p) (number v) /\ forall offset, In offset (vector_offsets p) ->
    is_way_in (wrap (number v + offset)).
Proof.
  intros H known. unfold check_vectors in H. passed H. rewrite (exact_number p r checked _ _ _ known got).
  rewrite forallb_forall in held0. eauto using within_sound, exactly_contains, constant_entry.
Qed.

Lemma control_register_sound s c m access after : describes p r s c m -> control_register p r s access = Ok after ->
  (forall a, control_opens p c access a -> is_way_in a) /\
  exists later, after = with_returns s later /\ forall x n, holds p r (later n) (controls_after x c (Control access) n).
Proof.
  intros (known & kept & _). unfold control_register, control_opens, controls_after, chosen_control.
  destruct (control_change access) eqn:how.
  1: { intros [= <-]. split; [easy |]. exists (returns s). now destruct s. }
  all: destruct (control_index access =? ZERO); cbn [negb]; unfold indexed_control; intro H; passed H;
    injection H as <-.
  2, 4: apply all_members_sound with (n := number (get c (control_index access))) in held0;
    [split; [now destruct role_of | eauto using holds_any] | now apply (numbers_in_sound p)].
  all: destruct a; split;
    [| eexists; split; [reflexivity |]; intros; cbv beta; destruct (n =? _); auto using holds_any, operand_holds];
    destruct role_of; try easy.
  apply check_vectors_sound with (v := get_operand c (control_src access)) in got as []; [| now apply operand_holds].
  intros ? (? & ? & ->); auto.
Qed.

Theorem step_sound s c m o after : describes p r s c m -> step p r s o = Ok after ->
  moves_control o = false /\ step_is_right c m o after.
Proof.
  intros before H. pose proof (describes_forget _ _ _ _ _ before) as forgotten. pose proof before as [known _].
  assert (opaque : is_inner o -> step_is_right c m o (learn_all (with_recent s Nothing) (writes o) ANY))
    by auto using inner_step, holds_any.
  split; [destruct o as [| | | | | | | | | | | | | | [] | | |]; easy |].
  destruct o as [| | | | | | | | | | | | | | [] | | |]; cbn [step] in H; try discriminate;
    try (injection H as <-; now apply opaque); clear opaque.
  - injection H as <-. now apply single_step with (constant n), holds_constant.
  - injection H as <-. now apply single_step with (get c src), known.
  - destruct (is_clearing p r f && _) eqn:clearing; [| clear clearing; destruct (_ && _) eqn:comparing]; injection H as <-.
    + apply single_step with (calculated f (get c lhs) (get_operand c rhs)); try easy.
      apply andb_prop in clearing as [clearing _]. revert clearing.
      unfold is_clearing, holds, is_clean. destruct (canon_of r), (clears p); easy.
    + apply andb_prop in comparing as [->%Z.eqb_eq ?]. destruct alu_eq_dec as [-> |]; [| easy].
      destruct exact eqn:is_exact; [destruct (lhs <? 32) eqn:? |];
        change (with_recent (with_recent s Nothing) ?last) with (with_recent s last); apply comparison_step; auto.
      right. now rewrite (exact_number p r checked _ _ _ (operand_holds p r s c rhs known) is_exact).
    + apply single_step with (calculated f (get c lhs) (get_operand c rhs)); try easy.
      apply calculate_sound; [trivial | apply known | apply (operand_holds p r s c rhs known)].
  - passed H. injection H as <-. split; [now apply (access_is_harmless _ _ _ (Load d a) d a _ forgotten eq_refl got) |].
    intro x.
    apply (learn_results _ x c m (Load d a)); auto using load_stores_nothing; [apply before |].
    destruct a0 as [index |], d; auto using holds_any. cbn [ready with_recent].
    destruct (Nat.ltb_spec index (ready s)); auto using holds_any. intros ? [<- | []].
    now apply (load_cell _ _ _ _ _ _ _ forgotten).
  - now apply store_step with (with_recent s Nothing).
  - passed H. injection H as <-. apply (control_register_sound _ c m) in got as (? & later & -> & after); trivial.
    split; [easy |]. intro x. destruct forgotten as (_ & _ & written & _). unfold describes, returns_hold.
    change (learn_all (learn ?s ?first ANY) ?rest ANY) with (learn_all s (writes (Control access)) ANY).
    destruct (learn_all_keeps (writes (Control access)) ANY (with_returns (with_recent s Nothing) later)) as (-> & ->
      & ->).
    repeat split; [| apply after | trivial]. apply learn_all_sound; auto using holds_any.
    intros. unfold cpu_after. rewrite get_finish by trivial. apply known.
Qed.

Lemma screened_sound s c register : registers_hold p r s c ->
  same_value (known s register) (Screened (length (signal_calls p))) =
    true -> ~ In (number (get c register)) (signal_calls p).
Proof.
  intros all screened%same_value_eq. specialize (all register). rewrite screened in all. cbn in all.
  now rewrite firstn_all in all.
Qed.

Lemma check_action_sound s c m (record := number (get c (second_argument p))) : describes p r s c m ->
  check_action p r s = true -> record <> wrap 0 ->
  let handler := number (word_at p m (wrap (record + handler_offset p))) in 1 < handler -> is_way_in handler.
Proof.
  intros (known & _ & _ & last). unfold check_action. destruct exact eqn:is_exact; [| easy].
  apply (exact_number p r checked _ _ _ (known _)) in is_exact as <-. fold record.
  intros [null | H]%orb_prop not_null; [clear - null not_null; lia |]. destruct (recent_of s); try easy.
  apply andb_prop in H as [<-%Z.eqb_eq%word_eq [small | ?]%orb_prop]; [| eauto using is_entry_sound].
  apply numbers_in_sound, (within_sound _ _ _ small), contains_bounds in last; try easy.
  intro large. change (0 <= number (word_at p m a) <= 1) in last. exfalso. clear - last large. lia.
Qed.

Lemma system_call_sound s c m after : describes p r s c m -> system_call p r s = Ok after ->
  after = leave_and_come_back s /\ is_harmless c m SystemCall.
Proof.
  intros before H. pose proof before as [known _]. unfold system_call in H. passed H. injection H as <-.
  do 2 (split; [easy |]).
  intros a (linux%negb_true_iff & chooses & indirect & action). rewrite linux in held.
  apply orb_prop in held as [screened | H]; [now apply (screened_sound _ c) in screened |].
  destruct exact eqn:is_exact; [| easy]. apply (exact_number p r checked _ _ _ (known _)) in is_exact as <-.
  rewrite is_among_complete in H by trivial.
  apply orb_prop in H as [[?%is_some_sound screened]%andb_prop | [first%is_some_sound ?]%andb_prop].
  - apply (screened_sound _ c) in screened; tauto.
  - destruct (action first) as (? & -> & ?). now apply (check_action_sound s c).
Qed.

Lemma is_outside_sound goals a : is_outside r goals = true -> contains goals a -> is_outside r (exactly a) = true.
Proof.
  unfold is_outside. destruct (last_number goals) eqn:bounded; [| easy]. intros [all table]%andb_prop inside.
  apply (last_sound _ _ _ bounded) in inside. unfold last_number. cbn [base free exactly].
  replace (_ <=? _) with true by (clear; lia). apply andb_true_intro. split.
  - rewrite forallb_forall in *. intros s apart%all. clear - apart inside. lia.
  - clear - table inside. destruct (canon_of r); lia.
Qed.

Lemma return_from_trap_sound s c m through n :
  describes p r s c m -> return_from_trap p r s through = Ok tt -> In n through ->
  is_own terms_of (number (controls c n)) -> forall other, is_welcome (number (controls c n)) other m.
Proof.
  intros (_ & known & ? & _) check listed own other. unfold return_from_trap in check. passed check.
  rewrite forallb_forall in held1.
  apply held1, orb_prop in listed as [outside | ?]; [| eauto using lands_sound, describes_unknown].
  cbn [is_own terms_of] in own. rewrite (is_outside_sound _ _ outside) in own; [easy | now apply (numbers_in_sound p)].
Qed.

End Steps.
