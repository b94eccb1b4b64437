(** A run with no stale load does on aliasing memory what it does on ordinary memory. *)

From Aliasproof Require Export Bytes.

Lemma fold_keeps {A B} (P : A -> Prop) (f : A -> B -> A) items :
  (forall a b, In b items -> P a -> P (f a b)) -> forall a, P a -> P (fold_left f items a).
Proof. induction items; cbn; auto. Qed.

Lemma fold_relates {A A' B} (R : A -> A' -> Prop) (f : A -> B -> A) (g : A' -> B -> A') items :
  (forall a a' b, R a a' -> R (f a b) (g a' b)) -> forall a a', R a a' ->
    R (fold_left f items a) (fold_left g items a').
Proof. induction items; cbn; auto. Qed.

Section Owners.
Variable p : program.

(** Owners change nothing that the program sees. *)

Lemma touch_keeps_contents m a o : contents (touch with_owners m a o) = contents m.
Proof. cbn. destruct (owner m a); trivial. now destruct alias_eq_dec. Qed.

Lemma cpu_with_owners x c m o : fst (perform p with_owners x c m o) = fst (perform p ordinary x c (contents m) o).
Proof. reflexivity. Qed.

Lemma contents_with_owners x c m o :
  contents (snd (perform p with_owners x c m o)) = snd (perform p ordinary x c (contents m) o).
Proof.
  apply (fold_relates (fun m bytes => contents m = bytes)); [now intros ? ? ? <- |].
  apply (fold_relates (fun m bytes => contents m = bytes)); trivial. intros ? ? ? <-. apply touch_keeps_contents.
Qed.

Definition without_owners (m : machine owned) : machine plain :=
  {| cpu := cpu m; place := place m; memory := contents (memory m) |}.

Lemma run_without_owners events m :
  without_owners (run p with_owners events m) = run p ordinary events (without_owners m).
Proof.
  apply (fold_relates (fun m other => without_owners m = other)); trivial. clear. intros m ? e <-.
  destruct e; trivial; [| now destruct m as [? [] ?] ..]. unfold happen, execute, without_owners.
  cbn [cpu place memory].
  now rewrite contents_with_owners.
Qed.

(** Until a load is stale or reads a dead frame, each owner's cell holds the byte. *)

Variable same : alias -> alias -> bool.
Hypothesis same_reflexive : forall o, same o o = true.

Definition is_spoilt (m : owned) : bool := stale m || read_dead m.

Definition agrees_at (m : owned) (h : aliased) (a : word) : Prop :=
  match owner m a with
  | Nobody => waiting h a = Some (contents m a)
  | Owner o => waiting h a = None /\ cell h a o = contents m a
  | Released => True
  end.

Definition agrees (m : owned) (h : aliased) : Prop := is_spoilt m = false -> forall a, agrees_at m h a.

Ltac at_each_byte all a :=
  let b := fresh "b" in
  intro b; specialize (all b); unfold agrees_at in *; cbn; unfold update;
  destruct (Z.eqb_spec b a) as [->%word_eq |]; rewrite ?same_reflexive; auto.

Lemma touch_spoils m a o : is_spoilt (touch with_owners m a o) = false -> is_spoilt m = false.
Proof. unfold is_spoilt. cbn. destruct (owner m a); [| | destruct alias_eq_dec]; cbn; rewrite ?orb_true_r; easy. Qed.

Lemma touch_agrees m h a o : agrees m h -> is_spoilt (touch with_owners m a o) = false ->
  look (aliasing same) h a o =
    contents m a /\ forall b, agrees_at (touch with_owners m a o) (touch (aliasing same) h a o) b.
Proof.
  intros all unspoilt. specialize (all (touch_spoils _ _ _ unspoilt)). pose proof (all a) as here.
  unfold agrees_at in here. unfold is_spoilt in unspoilt. cbn [touch look aliasing with_owners] in *.
  destruct (owner m a).
  - rewrite here. split; trivial. at_each_byte all a.
  - cbn in unspoilt. now rewrite orb_true_r in unspoilt.
  - destruct alias_eq_dec as [-> |]; [| easy]. now destruct here as [-> ?].
Qed.

Lemma touch_keeps_looks h a (through : word -> alias) b :
  look (aliasing same) (touch (aliasing same) h a (through a)) b (through b) = look (aliasing same) h b (through b).
Proof.
  cbn. destruct (waiting h a) eqn:waits; trivial. cbn. unfold update.
  destruct (Z.eqb_spec b a) as [->%word_eq |]; trivial. now rewrite waits, same_reflexive.
Qed.

Lemma load_agrees (through : word -> alias) read : forall m h
  (m' := fold_left (fun m a => touch with_owners m a (through a)) read m)
  (h' := fold_left (fun h a => touch (aliasing same) h a (through a)) read h),
  is_spoilt m' = false -> is_spoilt m = false /\
  (agrees m h -> map (fun a => look (aliasing same) h a (through a)) read = map (contents m) read /\ agrees m' h').
Proof.
  induction read as [| a rest IH]; intros m h; cbn [fold_left map]; [auto |].
  intros [unspoilt later]%(IH _ (touch (aliasing same) h a (through a))). split; [eauto using touch_spoils |].
  intros [-> next]%(touch_agrees _ _ a (through a)); trivial. destruct (later (fun _ => next)) as [bytes ?].
  split; trivial.
  rewrite touch_keeps_contents in bytes. rewrite <- bytes. f_equal. apply map_ext. intro. now rewrite touch_keeps_looks.
Qed.

Lemma put_agrees m h a o byte : agrees m h -> agrees (put with_owners m a o byte) (put (aliasing same) h a o byte).
Proof. intros all unspoilt. specialize (all unspoilt). at_each_byte all a. Qed.

Lemma give_agrees m h a byte : agrees m h -> agrees (give with_owners m a byte) (give (aliasing same) h a byte).
Proof. intros all unspoilt. specialize (all unspoilt). at_each_byte all a. Qed.

Lemma release_agrees m h a : agrees m h -> agrees (release with_owners m a) h.
Proof. intros all unspoilt. specialize (all unspoilt). at_each_byte all a. Qed.

Lemma perform_agrees x c m h o (model := perform p with_owners x c m o) (real := perform p (aliasing same) x c h o) :
  is_spoilt (snd model) = false ->
    is_spoilt m = false /\ (agrees m h -> fst real = fst model /\ agrees (snd model) (snd real)).
Proof.
  subst model real. unfold perform. cbn [fst snd]. set (touched := fold_left _ (if loads o then _ else _) m).
  replace (is_spoilt (fold_left _ _ touched)) with (is_spoilt touched)
    by now apply (fold_keeps (fun m => is_spoilt touched = is_spoilt m)).
  intros [? loaded]%(load_agrees _ _ _ h). split; trivial. intros [-> ?]%loaded. split; trivial.
  apply (fold_relates agrees); auto using put_agrees.
Qed.

Definition in_step (m : machine owned) (h : machine aliased) : Prop :=
  is_spoilt (memory m) = false -> cpu h = cpu m /\ place h = place m /\ agrees (memory m) (memory h).

Lemma happen_in_step m h e : in_step m h -> in_step (happen p with_owners m e) (happen p (aliasing same) h e).
Proof.
  destruct m as [c here m], h as [c' there h]. unfold in_step. cbn [cpu place memory]. intros before unspoilt.
  assert (earlier : is_spoilt m = false).
  { destruct e; [now apply (perform_agrees _ _ _ h) in unspoilt | now destruct here ..]. }
  destruct (before earlier) as (-> & -> & agree). destruct e; cbn [happen execute cpu place memory] in *.
  - apply (perform_agrees _ _ _ h) in unspoilt as [_ []]; auto.
  - auto.
  - auto.
  - now destruct here.
  - now destruct here.
  - auto using give_agrees.
  - auto using put_agrees.
  - auto using release_agrees.
Qed.

Theorem aliases_go_unseen c bytes noise events
  (model := run p with_owners events (start p c (unowned bytes)))
  (real := run p (aliasing same) events (start p c (loaded_with bytes noise)))
  (wanted := run p ordinary events (start p c bytes)) :
  stale (memory model) = false -> read_dead (memory model) = false ->
    cpu real = cpu wanted /\ place real = place wanted.
Proof.
  intros fresh alive. unfold wanted. change (start p c bytes) with (without_owners (start p c (unowned bytes))).
  rewrite <- run_without_owners.
  assert (together : in_step model real) by (apply (fold_relates in_step); [apply happen_in_step | easy]).
  destruct together as (? & ? & _); [unfold is_spoilt; now rewrite fresh | auto].
Qed.

Lemma nothing_dies events c bytes : (forall a, ~ In (Release a) events) ->
  read_dead (memory (run p with_owners events (start p c (unowned bytes)))) = false.
Proof.
  intro never. set (lives m := read_dead m = false /\ forall a, owner m a <> Released).
  assert (owning : forall m bytes a o, lives m -> o <> Released -> lives (with_owner m bytes a o)).
  { intros ? ? ? ? [] ?. split; trivial. intro. cbn. unfold update. now destruct (_ =? _). }
  apply (fold_keeps (fun m => lives (memory m))); [| easy]. intros [c' here m] e listed before.
  destruct e; trivial; try (now apply owning); try (now destruct here); [| now apply never in listed].
  apply (fold_keeps lives); [intros; now apply owning |]. apply (fold_keeps lives); trivial. intros next a _ alive. cbn.
  destruct (owner next a) eqn:owned; [now apply owning | now apply alive in owned | now destruct alias_eq_dec].
Qed.

End Owners.
