<script>
const { data, form } = $props();
</script>

<h1>Last seen: {data.last}</h1>
<p>{form?.message}</p>
<form method="POST" enctype="multipart/form-data">
  <input name="name" />
  <input name="file" type="file" />
  <button type="submit">Send</button>
</form>
