import com.orientechnologies.orient.core.db.document.ODatabaseDocumentTx;
import com.orientechnologies.orient.core.db.record.OIdentifiable;
import com.orientechnologies.orient.core.db.record.ridbag.ORidBag;
import com.orientechnologies.orient.core.db.tool.ODatabaseExport;
import com.orientechnologies.orient.core.db.tool.ODatabaseImport;
import com.orientechnologies.orient.core.id.ORecordId;
import com.orientechnologies.orient.core.metadata.schema.OClass;
import com.orientechnologies.orient.core.metadata.schema.OSchema;
import com.orientechnologies.orient.core.metadata.schema.OType;
import com.orientechnologies.orient.core.record.ORecord;
import com.orientechnologies.orient.core.record.impl.ODocument;
import com.orientechnologies.orient.core.record.impl.ORecordBytes;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.*;

/**
 * Runs the real OrientDB, embedded, for the tests. It answers one command per line, each with
 * lines that end in "ok" or "failed: why".
 *
 * <pre>
 * create FILE   exports a small database that has every kind of constraint
 * import FILE   imports FILE into a new database, and prints its records with their types
 * system FILE   the same, for the records of OrientDB's own classes: their class and name
 * audit FILE    imports FILE, and prints the names of the records that break a constraint
 * edit FILE     imports FILE, and makes each edit of FILE.edits; prints whether it was accepted
 * match FILE    prints, for each pair of lines, whether the first as a pattern matches the second
 * zone NAME     puts the databases of later commands in a time zone
 * </pre>
 *
 * An import renumbers records, so a link is printed as its target's name.
 */
@SuppressWarnings("deprecation")
public class Judge {
  private static final PrintStream OUT = new PrintStream(System.out, true, StandardCharsets.UTF_8);

  public static void main(String[] args) throws Exception {
    System.setOut(System.err);
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    int serial = 0;
    for (String line; (line = in.readLine()) != null; ) {
      String[] words = line.split(" ", 2);
      ODatabaseDocumentTx db = new ODatabaseDocumentTx("memory:judge" + serial++).create();
      try {
        run(db, words[0], words[1]);
        OUT.println("ok");
      } catch (Throwable failure) {
        StringBuilder why = new StringBuilder("failed");
        for (Throwable cause = failure; cause != null; cause = cause.getCause()) why.append(": ").append(cause);
        OUT.println(escape(why.toString()));
      }
      db.activateOnCurrentThread();
      db.drop();
    }
    Runtime.getRuntime().halt(0);
  }

  private static void run(ODatabaseDocumentTx db, String command, String argument) throws Exception {
    switch (command) {
      case "zone":
        TimeZone.setDefault(TimeZone.getTimeZone(argument));
        return;
      case "match":
        match(Files.readAllLines(Path.of(argument)));
        return;
      case "create":
        fill(db);
        ODatabaseExport export = new ODatabaseExport(db, argument, text -> {});
        export.exportDatabase();
        export.close();
        return;
      default:
    }
    ODatabaseImport load = new ODatabaseImport(db, argument, text -> {});
    load.importDatabase();
    load.close();
    if (command.equals("edit")) {
      String edits = withRids(db, Files.readString(Path.of(argument + ".edits")));
      edits.lines().forEach(line -> OUT.println(edit(db, line.split(" ", 3))));
    } else {
      print(db, command);
    }
  }

  private static void match(List<String> lines) {
    for (int i = 0; i < lines.size(); i += 2) {
      try {
        OUT.println(lines.get(i + 1).matches(lines.get(i)));
      } catch (IllegalArgumentException malformed) {
        OUT.println("malformed");
      }
    }
  }

  /** Replaces each &lt;name&gt; by the RID that the import gave the record of that name. */
  private static String withRids(ODatabaseDocumentTx db, String text) {
    for (OClass type : db.getMetadata().getSchema().getClasses()) {
      if (type.isAbstract()) continue;
      for (ODocument doc : db.browseClass(type.getName(), false)) text = text.replace("<" + doc.field("name") + ">", doc.getIdentity().toString());
    }
    return text;
  }

  /** Takes a RID, a field, and a document as in an export that has the field's new value, or lacks it. */
  private static String edit(ODatabaseDocumentTx db, String[] words) {
    try {
      db.getLocalCache().clear();
      ODocument record = db.load(new ORecordId(words[0]));
      ODocument given = new ODocument().fromJSON(words[2]);
      given.setLazyLoad(false);
      if (given.containsField(words[1])) record.field(words[1], (Object) given.rawField(words[1]));
      else record.removeField(words[1]);
      db.begin();
      record.save();
      db.commit();
      return "accepted";
    } catch (RuntimeException refusal) {
      db.rollback();
      return escape("refused: " + refusal);
    }
  }

  private static OClass getOrCreate(OSchema schema, String name) {
    return schema.existsClass(name) ? schema.getClass(name) : schema.createClass(name);
  }

  private static void fill(ODatabaseDocumentTx db) {
    OSchema schema = db.getMetadata().getSchema();
    OClass named = schema.createAbstractClass("Named");
    named.createProperty("name", OType.STRING).setMandatory(true).setNotNull(true).setMin("2").setMax("20").setRegexp("[A-Za-z]\\w*");
    OClass address = schema.createClass("Address");
    address.createProperty("zip", OType.LONG).setMin("1");
    OClass person = schema.createClass("Person", named);
    person.createProperty("age", OType.INTEGER).setMin("0").setMax("150");
    person.createProperty("born", OType.DATE).setMin("1900-01-01");
    person.createProperty("boss", OType.LINK, person);
    person.createProperty("friends", OType.LINKSET, person);
    person.createProperty("code", OType.LONG).setReadonly(true);
    person.createProperty("home", OType.EMBEDDED, address);
    person.createProperty("mail", OType.STRING).setCollate("ci");
    person.createProperty("state", OType.STRING).setDefaultValue("new");
    person.createProperty("scores", OType.EMBEDDEDLIST, OType.SHORT).setMax("3");
    person.createProperty("desk", OType.INTEGER);
    person.createProperty("floor", OType.INTEGER);
    person.setStrictMode(true);
    String unique = OClass.INDEX_TYPE.UNIQUE.name();
    person.createIndex("Person.name", OClass.INDEX_TYPE.UNIQUE, "name");
    person.createIndex("Person.mail", unique, null, new ODocument().field("ignoreNullValues", true), new String[] {"mail"});
    person.createIndex("Person.seat", unique, null, new ODocument().field("ignoreNullValues", true), new String[] {"floor", "desk"});
    schema.createClass("Manager", person);
    schema.createClass("Thing");
    OClass typed = schema.createClass("Typed");
    for (OType type : OType.values()) {
      if (type != OType.CUSTOM && type != OType.TRANSIENT && type != OType.ANY) typed.createProperty("a" + type.name().toLowerCase(), type);
    }
    schema.createClass("City", getOrCreate(schema, "V"));
    schema.createClass("Road", getOrCreate(schema, "E"));
    schema.createClass("Near", getOrCreate(schema, "E"));
    db.addBlobCluster("files");

    ODocument ada = new ODocument("Person").fields("name", "Ada", "age", 36, "code", 1L, "mail", "ada@example.org", "floor", 1, "desk", 1).save();
    new ODocument("Manager").fields("name", "Bob", "code", 2L, "mail", "bob@example.org", "floor", 1, "desk", 2, "boss", ada).save();
    ORecord blob = new ORecordBytes(new byte[] {0, 1, 2}).save("files");
    new ODocument("Thing").fields("name", "box", "count", 5L, "note", "secret-before", "file", blob).save();
    new ODocument("Thing").fields("name", "crate", "count", 6L).save();
    new ODocument("Typed").field("name", "all").save();
    new ODocument().fields("name", "loose", "n", 1).save("default");
    ODocument rome = new ODocument("City").field("name", "Rome").save();
    ODocument pisa = new ODocument("City").field("name", "Pisa").save();
    ODocument bari = new ODocument("City").field("name", "Bari").save();
    road("north", rome, pisa);
    road("south", rome, bari);
    list(pisa, "out_Near", bari);
    list(bari, "in_Near", pisa);
  }

  private static void road(String name, ODocument from, ODocument to) {
    ODocument edge = new ODocument("Road").fields("name", name, "out", from, "in", to).save();
    list(from, "out_Road", edge);
    list(to, "in_Road", edge);
  }

  private static void list(ODocument vertex, String field, ODocument item) {
    ORidBag bag = vertex.containsField(field) ? vertex.field(field) : new ORidBag();
    bag.add(item.getIdentity());
    vertex.field(field, bag).save();
  }

  private static void print(ODatabaseDocumentTx db, String command) {
    List<String> lines = new ArrayList<>();
    for (String cluster : db.getClusterNames()) {
      if (Set.of("internal", "index", "manindex").contains(cluster)) continue;
      for (Object record : db.browseCluster(cluster)) {
        ODocument doc = record instanceof ODocument ? (ODocument) record : null;
        boolean isSystem = doc != null && String.valueOf(doc.getClassName()).matches("O[A-Z].*");
        if (isSystem != command.equals("system")) continue;
        if (isSystem) lines.add(escape(doc.getClassName() + " " + doc.field("name")));
        else if (command.equals("import")) lines.add(escape(doc != null ? document(db, doc) : blob((ORecord) record)));
        else if (doc != null) audit(doc, lines);
      }
    }
    Collections.sort(lines);
    lines.forEach(OUT::println);
  }

  private static void audit(ODocument doc, List<String> lines) {
    try {
      doc.validate();
    } catch (RuntimeException broken) {
      lines.add(escape(doc.field("name") + ": " + broken.getMessage()));
    }
  }

  private static String blob(ORecord record) {
    return "blob" + Arrays.toString(record.toStream());
  }

  private static String document(ODatabaseDocumentTx db, ODocument doc) {
    doc.setLazyLoad(false);
    StringJoiner text = new StringJoiner(" ", Objects.toString(doc.getClassName(), "") + "(", ")");
    for (String name : new TreeSet<>(Arrays.asList(doc.fieldNames()))) text.add(name + "=" + value(db, doc.rawField(name)));
    return text.toString();
  }

  private static String value(ODatabaseDocumentTx db, Object value) {
    if (value == null) return "null";
    if (value instanceof ODocument && !((ODocument) value).getIdentity().isPersistent()) return document(db, (ODocument) value);
    if (value instanceof OIdentifiable) {
      ORecord target = db.load(((OIdentifiable) value).getIdentity());
      if (target == null) return "->nothing";
      return "->" + (target instanceof ODocument ? (Object) ((ODocument) target).field("name") : blob(target));
    }
    if (value instanceof Map) {
      Map<String, String> pairs = new TreeMap<>();
      for (Object key : new ArrayList<>(((Map<?, ?>) value).keySet())) pairs.put(key.toString(), value(db, ((Map<?, ?>) value).get(key)));
      return "map" + pairs;
    }
    if (value instanceof Iterable) {
      List<String> items = new ArrayList<>();
      for (Object item : (Iterable<?>) value) items.add(value(db, item));
      if (!(value instanceof List)) Collections.sort(items);
      return (value instanceof ORidBag ? "bag" : value instanceof List ? "list" : "set") + items;
    }
    if (value instanceof byte[]) return "bytes" + Arrays.toString((byte[]) value);
    return value.getClass().getSimpleName() + ":" + (value instanceof Date ? (Object) ((Date) value).getTime() : value);
  }

  private static String escape(String text) {
    return text.replace("\n", "\\n").replace("\r", "\\r").replace("\t", "\\t");
  }
}
